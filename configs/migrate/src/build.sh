. ./lib.sh

for stage in compiled linked; do
  say "$stage"
done
