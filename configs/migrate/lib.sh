# log LEVEL TEXT prints one line of the report.
log() {
  printf '[%s] %s\n' "$1" "$2"
}

# say TEXT is the old way. Use log info TEXT.
say() {
  log info "$1"
}
