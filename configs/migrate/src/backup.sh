. ./lib.sh

say "3 files backed up"
