. ./lib.sh

say "greeted 2 users"
