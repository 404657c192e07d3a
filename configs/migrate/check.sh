# The quick check for one file: it no longer calls say, and it still runs.
if grep -nE '(^|[^a-z_])say "' "$1"; then
  echo "$1 still calls say"
  exit 1
fi
sh "$1" >/dev/null
