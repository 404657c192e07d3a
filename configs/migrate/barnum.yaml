# Moves every script in src/ from the old say() to log(), one agent and one git
# worktree for each file. Your checkout is not touched until `barnum land`.
#
#   git init && git add . && git commit -m "Add the project"
#   barnum run --sample 2            # try two files, and see what the rest would cost
#   barnum resume                    # do the rest
#   barnum diff                      # look at the results
#   barnum land --check 'sh test.sh' # one commit for each file
#
# `barnum each` does the same job with no config: see docs/migrate.md.
entrypoint: List

options:
  agent: stand-in
  max_consecutive_failures: 10

agents:
  # A script stands in for the agent. For a real one, give --agent claude.
  stand-in: {kind: Command, script: sh stand-in.sh}

steps:
  - name: List
    action: {kind: Each, glob: "src/*.sh"}
    next: [Item]

  - name: Item
    title: Move ${{ value }} from say to log
    env: {ITEM: "${{ value }}"}
    worktree: true
    cache: {files: ["${{ value }}"]}
    action:
      kind: Pool
      instructions: |
        Move ${{ value }} from say to log. Both are in lib.sh.
        Keep what the script prints, and keep its comments.
    # The agent may change its own file, and nothing else.
    guard: {paths: ["${{ value }}"]}
    gates: ['sh check.sh "$ITEM"']
    on_failure: {retry: 2}
