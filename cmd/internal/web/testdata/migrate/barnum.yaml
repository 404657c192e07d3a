# A run with some of everything that the page shows. ./claude stands in for the agent.
entrypoint: List
options: {agent: claude, max_concurrency: 4}
steps:
  - name: List
    action:
      kind: Jq
      filter: '["auth", "billing", "cart", "legacy_ftp", "orders", "search", "legacy_soap"] | map({kind: "Migrate", value: {file: "src/\(.).js"}})'
    next: [Migrate]
    finally: {kind: Jq, filter: '[{kind: "Report", value: {}}]'}

  - name: Migrate
    action: {kind: Pool, instructions: Convert the task's file to TypeScript.}
    gates:
      - kind: Command
        name: types
        script: |
          case $(cat) in
            *legacy*) [ -e fixed ] || { echo "error TS2307: Cannot find module 'vendor/transport' or its type declarations." >&2; exit 1; } ;;
          esac
    post:
      kind: Jq
      filter: 'if .input.file == "src/billing.js" then .next = [{kind: "FixTests", value: .input}] else . end'
    options: {max_retries: 1}

  - name: FixTests
    action: {kind: Pool, instructions: Fix the tests of the task's file.}

  - name: Report
    action: {kind: Command, script: echo done, answer: text}
