# An agent refactors a small Go package. A post hook then builds it, and sends a
# broken build to FixBuild. All of it happens on a temporary copy. Needs Go.
#
#   barnum run --config barnum.yaml                  a script stands in for the agent
#   barnum run --config barnum.yaml --agent claude   a real agent does the work
entrypoint: Refactor

options:
  agent: stand-in
  timeout: 10m

agents:
  stand-in: {kind: Command, script: sh stand-in.sh}

steps:
  - name: Refactor
    # Copies the package, and adds the copy's path to the value as "dir".
    pre: {kind: Command, script: sh copy.sh, once: true}
    action:
      kind: Pool
      instructions: |
        The task's `dir` holds a Go package. Rename its function `Total` to `Subtotal`.
        Change nothing outside that folder. The package is built for you afterwards.
    post: {kind: Command, script: sh check-build.sh}
    # Runs last, after any FixBuild, however things went.
    finally:
      kind: Command
      script: rm -rf -- "$(jq -r '.dir // empty')"

  - name: FixBuild
    value_schema:
      type: object
      required: [dir, error]
      properties: {dir: {type: string}, error: {type: string}}
    action:
      kind: Pool
      instructions: |
        A refactor broke the build of the Go package in the task's `dir`; `error` is what the compiler said.
        Fix the build without undoing the refactor. Change nothing outside that folder.
    # The same check again, so a build that is still broken comes back here, three times at most.
    post: {kind: Command, script: sh check-build.sh}
    options: {max_visits: 3}
