# Every phase appends a line to its file and to $MARKS, so that work which is lost,
# or repeated on a tree that was not put back, shows.
entrypoint: List
options: {max_concurrency: 2, agent: author, notify: "true"}
agents:
  author:
    kind: Command
    script: |
      cat > /dev/null
      lines=$(grep -c . $ITEM) || exit
      echo "$BARNUM_RUN_ID/$ITEM action$lines.$BARNUM_ATTEMPT" >> "$MARKS"
      cat deps/word >> $ITEM
      echo []
steps:
  - name: List
    action: {kind: Each, glob: "src/*"}
    next: [Item]
    gates: [{kind: Human, instructions: Look at the list.}]
  - name: Item
    title: Edit ${{ value }}
    env: {ITEM: "${{ value }}"}
    worktree: {setup: mkdir -p deps && echo edit > deps/word}
    cache: {files: ["${{ value }}"]}
    loop: {max_runs: 3, until: '[ $(grep -c . $ITEM) -gt 2 ]'}
    action: {kind: Pool, instructions: Add a line.}
    guard: {paths: ["${{ value }}"]}
    gates:
      - |
        lines=$(grep -c . $ITEM) || exit
        echo "$BARNUM_RUN_ID/$ITEM gate$lines.$BARNUM_ATTEMPT" >> "$MARKS"
        [ $lines.$BARNUM_ATTEMPT != 2.1 ]
    on_failure: {retry: 1}
