. ./lib.sh

say "40% of the disk is free"
