# A stand-in for the agent, so that the example needs no key. It is no AI: it
# edits $ITEM with sed, and makes three mistakes on purpose until its prompt
# tells of them. A gate finds the first, a review the second, the tests the third.
set -eu

prompt=$(cat)
told() { case $prompt in *"$1"*) true ;; *) false ;; esac; }
edit() {
  edited=$(sed "$1" "$ITEM")
  printf '%s\n' "$edited" >"$ITEM"
}

case $ITEM in
src/clean.sh) told 'the report differs' || edit 's/say "/log debug "/' ;;
src/deploy.sh) told 'Keep the comment' || edit '/^#/d' ;;
esac
edit 's/^say "/log info "/'
if told 'still calls say'; then
  edit 's/ say "/ log info "/'
fi

echo "I replaced the calls to say in $ITEM with log."
echo '[]'
