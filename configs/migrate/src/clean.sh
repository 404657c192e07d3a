. ./lib.sh

say "2 old files removed"
