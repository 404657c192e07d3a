# The workflow in the stored runs with worktrees. With CRASH set, it kills barnum in a loop's third iteration.
entrypoint: Root
options: {max_concurrency: 1}
steps:
  - name: Root
    action: {kind: Jq, filter: '["Done", "Failing", "Outer"] | map({kind: ., value: {}})'}
    next: [Done, Failing, Outer]
  - name: Done
    worktree: true
    action: {kind: Command, script: 'echo done > done.txt; echo []'}
  - name: Failing
    worktree: true
    action: {kind: Command, script: 'echo failing > failing.txt; exit 1'}
  - name: Outer
    worktree: true
    action: {kind: Command, script: "echo outer >> outer.txt; echo '[{kind: \"Nested\", value: {}}, {kind: \"Looping\", value: {}}]'"}
    next: [Nested, Looping]
  - name: Nested
    worktree: true
    action: {kind: Command, script: 'echo nested >> nested.txt; echo []'}
  - name: Looping
    loop: {max_runs: 4}
    action:
      kind: Command
      script: |
        echo line >> loop.txt
        [ -z "$CRASH" ] || [ "$(wc -l < loop.txt)" -lt 3 ] || { kill -9 $PPID; sleep 9; }
