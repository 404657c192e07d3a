# The project's tests: the whole report is as it should be.
want='[info] 3 files backed up
[info] compiled
[info] linked
[info] 2 old files removed
[info] deployed to staging
[info] 40% of the disk is free
[info] greeted 2 users'

got=$(for script in src/*.sh; do sh "$script"; done)
[ "$got" = "$want" ] || { printf 'the report differs:\n%s\n' "$got"; exit 1; }
echo ok
