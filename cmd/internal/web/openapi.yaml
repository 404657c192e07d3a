openapi: 3.0.3
info:
  title: Barnum
  version: "1"
  description: >
    See and steer the runs of one state folder. Starting a run runs code as the server's user, so every route needs the
    token. Users' values keep their digits and key order. Replies may gain fields.
security:
  - token: []

paths:
  /api/openapi.yaml:
    get:
      operationId: describeAPI
      summary: This file.
      responses:
        "200": {description: The file., content: {application/yaml: {}}}
        default: {$ref: "#/components/responses/Error"}

  /api/agents:
    get:
      operationId: listAgents
      summary: The names of the built-in agents.
      responses:
        "200":
          description: The names.
          content:
            application/json:
              schema: {type: object, required: [agents], properties: {agents: {type: array, items: {type: string}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/runs:
    get:
      operationId: listRuns
      summary: List the runs, newest first.
      responses:
        "200":
          description: The runs.
          content:
            application/json:
              schema:
                type: object
                required: [runs]
                properties:
                  runs: {type: array, items: {$ref: "#/components/schemas/Summary"}}
                  unreadable: {type: array, items: {type: string}, description: Why each other run could not be read.}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: startRun
      summary: Start a run, which outlives the server.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/RunRequest"}}}
      responses:
        "201": {$ref: "#/components/responses/Started"}
        default: {$ref: "#/components/responses/Error"}

  /api/loops:
    post:
      operationId: startLoop
      summary: Start a run of one task that gives an agent one prompt again and again.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/LoopRequest"}}}
      responses:
        "201": {$ref: "#/components/responses/Started"}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}:
    parameters: [$ref: "#/components/parameters/id"]
    get:
      operationId: getRun
      summary: How a run stands, as in barnum status --json.
      responses:
        "200": {description: The run., content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/graph:
    parameters: [$ref: "#/components/parameters/id"]
    get:
      operationId: getGraph
      summary: The run's steps, and the ways between them.
      responses:
        "200": {description: The graph., content: {application/json: {schema: {$ref: "#/components/schemas/Graph"}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/tasks:
    parameters: [$ref: "#/components/parameters/id"]
    get:
      operationId: listTasks
      summary: One page of tasks, in the order of their ids.
      description: Give at most one of cause, roots, parent and under. A page holds at most 20,000 tasks and about 8 MiB.
      parameters:
        - $ref: "#/components/parameters/status"
        - $ref: "#/components/parameters/step"
        - $ref: "#/components/parameters/cause"
        - $ref: "#/components/parameters/roots"
        - $ref: "#/components/parameters/parent"
        - $ref: "#/components/parameters/under"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/max_value"
      responses:
        "200":
          description: The page.
          content:
            application/json:
              schema:
                type: object
                required: [tasks]
                properties:
                  tasks: {type: array, items: {$ref: "#/components/schemas/Task"}}
                  next: {$ref: "#/components/schemas/Next"}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/timeline:
    parameters: [$ref: "#/components/parameters/id"]
    get:
      operationId: getTimeline
      summary: One page of tasks, at most 200, with the times of their phases.
      parameters:
        - $ref: "#/components/parameters/status"
        - $ref: "#/components/parameters/step"
        - $ref: "#/components/parameters/cause"
        - $ref: "#/components/parameters/roots"
        - $ref: "#/components/parameters/parent"
        - $ref: "#/components/parameters/under"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/max_value"
      responses:
        "200":
          description: The page.
          content:
            application/json:
              schema:
                type: object
                required: [tracks]
                properties:
                  tracks: {type: array, items: {$ref: "#/components/schemas/Track"}}
                  next: {$ref: "#/components/schemas/Next"}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/tasks/{task}:
    parameters: [$ref: "#/components/parameters/id", $ref: "#/components/parameters/task"]
    get:
      operationId: getTask
      summary: One task.
      parameters: [$ref: "#/components/parameters/max_value"]
      responses:
        "200": {description: The task., content: {application/json: {schema: {$ref: "#/components/schemas/Task"}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/tasks/{task}/logs:
    parameters: [$ref: "#/components/parameters/id", $ref: "#/components/parameters/task"]
    get:
      operationId: getLogs
      summary: A task's phases, oldest first, with their input and output.
      parameters:
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/follow"
        - {name: max_text, in: query, schema: {type: integer, minimum: 1}, description: Keep the start and end of each longer text.}
      responses:
        "200":
          description: One page, or a stream of pages that each hold only what is new and end with a settled one.
          content:
            application/json: {schema: {$ref: "#/components/schemas/LogPage"}}
            application/x-ndjson: {schema: {$ref: "#/components/schemas/LogPage"}}
            text/event-stream: {schema: {$ref: "#/components/schemas/LogPage"}}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/tasks/{task}/logs/{seq}/next:
    parameters:
      - $ref: "#/components/parameters/id"
      - $ref: "#/components/parameters/task"
      - {name: seq, in: path, required: true, schema: {type: integer, minimum: 1}, description: The seq of a post phase.}
    get:
      operationId: getNextChange
      summary: How a post hook changed the tasks that follow.
      responses:
        "200": {description: The change., content: {application/json: {schema: {$ref: "#/components/schemas/NextChange"}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/events:
    parameters: [$ref: "#/components/parameters/id"]
    get:
      operationId: getEvents
      summary: The run's ledger, oldest first.
      parameters:
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/follow"
        - {name: tail, in: query, schema: {type: integer, minimum: 1}, description: Only the last that many events.}
      responses:
        "200":
          description: One page, or a stream of events that ends when no process holds the run.
          content:
            application/json:
              schema:
                type: object
                required: [events, live]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/Event"}}
                  next: {$ref: "#/components/schemas/Next"}
                  live: {type: boolean, description: More may come.}
            application/x-ndjson: {schema: {$ref: "#/components/schemas/Event"}}
            text/event-stream: {schema: {$ref: "#/components/schemas/Event"}}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/results:
    parameters: [$ref: "#/components/parameters/id"]
    get:
      operationId: listResults
      summary: Every result, without its patch. The flagged ones come first, then task order.
      responses:
        "200":
          description: The results.
          content:
            application/json:
              schema:
                type: object
                required: [results]
                properties:
                  results: {type: array, items: {$ref: "#/components/schemas/Result"}}
                  waiting:
                    type: array
                    description: The files of the status's approvals, for those that have changed any.
                    items:
                      type: object
                      required: [task, version, files]
                      properties:
                        task: {type: integer}
                        version: {type: string}
                        files: {$ref: "#/components/schemas/Files"}
                        flags: {$ref: "#/components/schemas/Flags"}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/results/{task}:
    parameters: [$ref: "#/components/parameters/id", $ref: "#/components/parameters/task"]
    get:
      operationId: getResult
      summary: One result, with its patch, the agent's explanation and the gates' output.
      responses:
        "200": {description: The result., content: {application/json: {schema: {$ref: "#/components/schemas/ResultDetail"}}}}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/approve:
    parameters: [$ref: "#/components/parameters/id"]
    post:
      operationId: approve
      summary: Pass the Human gates at which tasks wait, and mark results as approved.
      description: The token that a run's scripts and agents inherit gets a 403.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Decision"}}}
      responses:
        "200": {$ref: "#/components/responses/Decided"}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/reject:
    parameters: [$ref: "#/components/parameters/id"]
    post:
      operationId: reject
      summary: Fail the Human gates at which tasks wait, and mark results as rejected.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Decision"}}}
      responses:
        "200": {$ref: "#/components/responses/Decided"}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/land:
    parameters: [$ref: "#/components/parameters/id"]
    post:
      operationId: land
      summary: Put results on a branch or into pull requests, as barnum land does.
      description: The reply comes when the landing has ended. If the client hangs up, the landing goes on.
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/LandRequest"}}}
      responses:
        "200": {description: "What landed, and what was left out.", content: {application/json: {schema: {$ref: "#/components/schemas/LandReport"}}}}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: getLanding
      summary: How this server's latest landing of the run stands.
      responses:
        "200":
          description: The landing. It has both a report and an error if it was done in part.
          content:
            application/json:
              schema:
                type: object
                required: [running]
                properties:
                  running: {type: boolean}
                  progress: {type: string, description: The step that it is at.}
                  report: {$ref: "#/components/schemas/LandReport"}
                  error: {type: string}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/stop:
    parameters: [$ref: "#/components/parameters/id"]
    post:
      operationId: stopRun
      summary: Let the tasks in flight finish, then stop. The run can be resumed.
      responses:
        "200": {$ref: "#/components/responses/Steered"}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/cancel:
    parameters: [$ref: "#/components/parameters/id"]
    post:
      operationId: cancelRun
      summary: Give the run up, live or stopped. The post and finally hooks that are owed still run.
      responses:
        "200": {$ref: "#/components/responses/Steered"}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/resume:
    parameters: [$ref: "#/components/parameters/id"]
    post:
      operationId: resumeRun
      summary: Continue a stopped run, perhaps with a fixed config or other settings.
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/ResumeRequest"}}}
      responses:
        "200": {$ref: "#/components/responses/Steered"}
        default: {$ref: "#/components/responses/Error"}

  /api/runs/{id}/retry:
    parameters: [$ref: "#/components/parameters/id"]
    post:
      operationId: retryRun
      summary: Run failed and skipped tasks again, and start the run if it is not live.
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/RetryRequest"}}}
      responses:
        "200": {$ref: "#/components/responses/Steered"}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer}

  parameters:
    id: {name: id, in: path, required: true, schema: {type: string}, description: "A run's id, or a unique prefix of it."}
    task: {name: task, in: path, required: true, schema: {type: integer, minimum: 1}}
    status: {name: status, in: query, schema: {$ref: "#/components/schemas/TaskStatus"}}
    step: {name: step, in: query, schema: {type: string}}
    cause: {name: cause, in: query, schema: {type: string}, description: The tasks of one group in the run's failures.}
    roots: {name: roots, in: query, schema: {type: boolean}, description: The run's first tasks.}
    parent: {name: parent, in: query, schema: {type: integer, minimum: 1}, description: The children of that task.}
    under: {name: under, in: query, schema: {type: integer, minimum: 1}, description: All descendants of that task.}
    after: {name: after, in: query, schema: {type: integer, minimum: 0}, description: "The last id or seq already seen, such as a page's next."}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, default: 100}}
    max_value:
      name: max_value
      in: query
      schema: {type: integer, minimum: 1}
      description: Turn each longer value or result into a string with the start and end of its JSON.
    follow:
      name: follow
      in: query
      schema: {type: boolean}
      description: >
        Stream one JSON value a line. With Accept text/event-stream, stream server-sent events, and honour
        Last-Event-ID. A stream that fails ends with an Error.

  responses:
    Started:
      description: A process holds the run, or has already finished it.
      headers:
        Location: {required: true, schema: {type: string}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Reply"}}}
    Steered:
      description: The run has taken the order. It may still be carrying it out.
      content: {application/json: {schema: {$ref: "#/components/schemas/Reply"}}}
    Decided:
      description: The decision is stored.
      content:
        application/json:
          schema:
            type: object
            required: [gates, results, live]
            properties:
              gates: {$ref: "#/components/schemas/TaskIDs"}
              results: {$ref: "#/components/schemas/TaskIDs"}
              live: {type: boolean, description: "If it is false, the answers at gates take effect at a resume."}
    Error:
      description: >
        400 a bad request or config; 401 no token or a wrong one; 403 a foreign Host or Origin, or an approval by a script;
        404 no such route, run or task; 405 a wrong method; 409 the run refuses that as it stands; 413 a body over 16 MiB; 500 anything else.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  schemas:
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
        faults:
          type: array
          description: Everything that is wrong with a config.
          items:
            type: object
            required: [file, line, path, message]
            properties: {file: {type: string}, line: {type: integer}, path: {type: string}, message: {type: string}}

    Value: {nullable: true, description: Any JSON value.}
    Time: {type: string, format: date-time}
    Next: {type: integer, description: The after of the next page. The last page has none.}
    Duration: {oneOf: [{type: number, minimum: 0}, {type: string}], description: "Seconds, or text such as 200ms or 5m."}
    RunStatus: {type: string, enum: [running, stopped, completed, completed_with_errors, failed, canceled]}
    TaskStatus: {type: string, enum: [pending, running, waiting, succeeded, recovered, failed, skipped, superseded]}
    Class: {type: string, enum: [transient, deterministic, budget_exhausted, contract_failure, test_failure, canceled]}
    Phase: {type: string, enum: [pre, action, gate, post, until, group_gate, finally, leave, merge, cache_lookup, cache_store]}
    Config:
      oneOf: [{type: string}, {type: object, additionalProperties: true}]
      description: "A path on the server, the config's text, or the config itself. Relative paths start from the server's folder."

    Settings:
      type: object
      properties:
        agent: {type: string, description: "For Pool actions that name none: an agent's name or a command line."}
        pool: {type: string, description: The pool of attached agents.}
        workdir: {type: string, description: "Where scripts run: by default the config's folder, or for inline text the server's."}
        max_concurrency: {type: integer, minimum: 1}
        max_budget: {type: number, minimum: 0, exclusiveMinimum: true, description: Stop at this cost in US dollars.}
        notify: {type: string, description: "A script in place of the config's notify hook."}
        no_cache: {type: boolean, description: Do every task afresh.}
        sample: {type: integer, minimum: 1, description: "Run only this many tasks of the first step that has more, then stop with a forecast."}
    RunRequest:
      allOf:
        - $ref: "#/components/schemas/Settings"
        - type: object
          required: [config]
          properties:
            config: {$ref: "#/components/schemas/Config"}
            entrypoint_value: {nullable: true, description: "The first task's value. Default: {}."}
            initial_state: {type: array, items: {$ref: "#/components/schemas/NewTask"}, description: "The first tasks, in place of the entrypoint."}
    ResumeRequest:
      allOf:
        - $ref: "#/components/schemas/Settings"
        - type: object
          properties:
            config: {$ref: "#/components/schemas/Config"}
            reclaim: {type: boolean, description: Take back the tasks that attached agents hold.}
    RetryRequest:
      description: Give at most one of task, step and cause. A live run takes no field of a ResumeRequest.
      allOf:
        - $ref: "#/components/schemas/ResumeRequest"
        - type: object
          properties:
            task: {type: integer, minimum: 1, description: "One task, whatever came of it."}
            step: {type: string, minLength: 1}
            cause: {type: string, minLength: 1, description: One group in the run's failures.}
            unlanded: {type: boolean, description: "The results that were rejected, conflict or broke the check. Not with task or cause."}
            note: {type: string, description: Tells the agents why they run again.}
    LoopRequest:
      type: object
      description: Give at least one of until, max_runs and stop_signal.
      required: [agent, prompt]
      properties:
        agent: {type: string, description: "One of /api/agents, perhaps with :MODEL, or a command line."}
        prompt: {type: string, description: "{previous_response} stands for the last successful answer."}
        max_runs: {type: integer, minimum: 1}
        stop_signal: {type: string, description: An answer that holds this text ends the loop.}
        until: {type: string, description: "A script that runs after each successful run. Exit 0 ends the loop."}
        delay_seconds: {$ref: "#/components/schemas/Duration"}
        on_failure: {type: string, enum: [abort, continue], default: abort}
        max_consecutive_failures: {type: integer, minimum: 1, maximum: 100, default: 3}
        timeout: {$ref: "#/components/schemas/Duration"}
        worktree: {type: boolean, description: "Work in a git worktree, and leave the result on a branch."}
        workdir: {type: string}
        notify: {type: string}
        max_budget: {type: number, minimum: 0, exclusiveMinimum: true}

    Counts:
      type: object
      required: [pending, running, waiting, succeeded, recovered, failed, skipped, superseded]
      properties:
        pending: {type: integer}
        running: {type: integer}
        waiting: {type: integer}
        succeeded: {type: integer}
        recovered: {type: integer}
        failed: {type: integer}
        skipped: {type: integer}
        superseded: {type: integer}
    Usage:
      type: object
      description: What agents reported. Cost is never estimated.
      required: [cost_usd, calls]
      properties:
        cost_usd: {type: number}
        calls: {type: integer}
        turns: {type: integer}
        input_tokens: {type: integer}
        output_tokens: {type: integer}
        unpriced_calls: {type: integer, description: Calls whose cost is unknown.}
    Summary:
      type: object
      required: [id, status, cost_usd, counts, usage, folder, workdir, started]
      properties:
        id: {type: string}
        status: {$ref: "#/components/schemas/RunStatus"}
        stop_reason: {type: string, nullable: true, enum: [signal, crash, requested, max_budget, max_consecutive_failures, agent_unavailable, sample, null]}
        cost_usd: {type: number}
        counts: {$ref: "#/components/schemas/Counts"}
        usage: {$ref: "#/components/schemas/Usage"}
        config: {type: string, description: Its path. Inline text has none.}
        folder: {type: string, description: Where the run was started.}
        workdir: {type: string}
        started: {$ref: "#/components/schemas/Time"}
        ended: {$ref: "#/components/schemas/Time"}
        mocked: {type: boolean, description: Scripted replies stand in for its agents.}
        pid: {type: integer, description: The process that holds a live run.}
    Reply:
      allOf:
        - $ref: "#/components/schemas/Summary"
        - type: object
          properties:
            retried: {type: integer, description: The number of tasks that a retry has queued.}
            warnings: {type: array, items: {type: string}}
    Status:
      allOf:
        - $ref: "#/components/schemas/Summary"
        - type: object
          required: [retries, steps]
          properties:
            ending: {$ref: "#/components/schemas/RunStatus"}
            stopping: {type: boolean}
            waiting_for_agent:
              type: object
              description: Present while tasks wait for an attached agent, and none has been at work for 2 seconds.
              required: [pool, tasks, advice]
              properties:
                pool: {type: string}
                tasks: {type: integer, description: The number on offer.}
                advice: {type: string, description: How to launch or attach an agent.}
            retries: {type: integer}
            steps:
              type: array
              items:
                type: object
                required: [name, counts]
                properties:
                  name: {type: string}
                  next: {type: array, items: {type: string}}
                  counts: {$ref: "#/components/schemas/Counts"}
                  usage: {$ref: "#/components/schemas/Usage"}
            agents:
              type: array
              items:
                type: object
                required: [name, usage]
                properties:
                  name: {type: string}
                  usage: {$ref: "#/components/schemas/Usage"}
                  paused_until: {$ref: "#/components/schemas/Time"}
                  paused_for: {type: string, description: The agent's own message.}
                  down: {type: string, enum: [outage, offline, account]}
            approvals:
              type: array
              description: The first 1,000 tasks that wait at a Human gate.
              items:
                type: object
                required: [task, step, gate, title, instructions, since, version]
                properties:
                  task: {type: integer}
                  step: {type: string}
                  gate: {type: string}
                  title: {type: string}
                  instructions: {type: string}
                  since: {$ref: "#/components/schemas/Time"}
                  version: {type: string, description: "Tells this wait from the task's other waits, and from its result."}
                  until: {$ref: "#/components/schemas/Time"}
                  secret: {type: boolean, description: The work adds the value of a secret.}
            more_approvals: {type: integer}
            running: {type: array, items: {$ref: "#/components/schemas/Activity"}}
            delayed: {type: array, items: {$ref: "#/components/schemas/Activity"}}
            waiting: {type: array, items: {$ref: "#/components/schemas/Activity"}}
            failures: {type: array, items: {$ref: "#/components/schemas/FailureGroup"}, description: The 20 largest groups.}
            more_failures: {type: integer}
            loops: {type: array, items: {$ref: "#/components/schemas/Task"}, description: "The first 20 looping tasks, without values."}
            results: {type: object, additionalProperties: {type: integer}, description: The number of results in each ResultState that has any.}
            secret_results: {type: integer, description: "The number of ready and approved results that add a secret, and so land only by name."}
            unchanged: {type: integer, description: The number of worktree tasks that changed nothing.}
            discarded: {type: array, items: {type: string}, description: "The first ignored files that those tasks made, which were thrown away."}
            cached: {type: integer, description: The number of tasks that reused an earlier run's work.}
            forecast:
              type: object
              description: "What the remaining tasks of one step are likely to come to, with their descendants."
              required: [step, remaining, pass_rate, cost_usd, seconds]
              properties:
                step: {type: string}
                remaining: {type: integer}
                pass_rate: {$ref: "#/components/schemas/Range"}
                cost_usd: {$ref: "#/components/schemas/Range"}
                seconds: {$ref: "#/components/schemas/Range"}
            branches: {type: array, items: {type: string}}
            more_branches: {type: integer}
            workers:
              type: array
              items:
                type: object
                required: [name, busy, slots, seen]
                properties:
                  name: {type: string}
                  labels: {type: array, nullable: true, items: {type: string}}
                  busy: {type: integer}
                  slots: {type: integer}
                  seen: {$ref: "#/components/schemas/Time"}
    Range:
      type: object
      nullable: true
      description: An estimate with its 90% bounds. Only a cost can be null, which it is where agents report none.
      required: [low, mid, high]
      properties: {low: {type: number}, mid: {type: number}, high: {type: number}}
    Activity:
      type: object
      required: [task, step]
      properties:
        task: {type: integer}
        step: {type: string}
        title: {type: string}
        phase: {$ref: "#/components/schemas/Phase"}
        attempt: {type: integer}
        since: {$ref: "#/components/schemas/Time"}
        until: {$ref: "#/components/schemas/Time"}
        holder: {type: string, description: The attached agent or remote worker that has the task.}
        children: {type: integer, description: Those that the task still waits for.}
    FailureGroup:
      type: object
      required: [cause, step, status, class, error, count, tasks]
      properties:
        cause: {type: string}
        step: {type: string}
        status: {type: string, enum: [failed, recovered, succeeded], description: Loops that went on past failed runs have succeeded.}
        class: {$ref: "#/components/schemas/Class"}
        error: {type: string}
        count: {type: integer}
        tasks: {type: array, items: {type: integer}, description: The first few.}

    NewTask:
      type: object
      required: [kind, value]
      properties: {kind: {type: string}, value: {$ref: "#/components/schemas/Value"}}
    Task:
      type: object
      required: [id, parent, step, title, value, status, attempts, class, error, result]
      properties:
        id: {type: integer}
        parent: {type: integer, nullable: true}
        step: {type: string}
        title: {type: string}
        value: {$ref: "#/components/schemas/Value"}
        status: {$ref: "#/components/schemas/TaskStatus"}
        attempts: {type: integer}
        class: {type: string, nullable: true, enum: [transient, deterministic, budget_exhausted, contract_failure, test_failure, canceled, null]}
        error: {type: string, nullable: true}
        result: {$ref: "#/components/schemas/Value"}
        phase: {$ref: "#/components/schemas/Phase"}
        until: {$ref: "#/components/schemas/Time"}
        started: {$ref: "#/components/schemas/Time"}
        ended: {$ref: "#/components/schemas/Time"}
        children: {type: integer}
        usage: {$ref: "#/components/schemas/Usage"}
        loop: {$ref: "#/components/schemas/Loop"}
        branch: {type: string}
        cached: {type: string, description: The run whose work it reused.}
        clipped: {type: boolean}
    Loop:
      type: object
      required: [status, stop_reason, runs_completed, failed_runs, on_failure, max_consecutive_failures]
      properties:
        status: {$ref: "#/components/schemas/RunStatus"}
        stop_reason: {type: string, nullable: true, enum: [max_runs, stop_signal, until, error, max_consecutive_failures, null]}
        runs_completed: {type: integer, description: Failed runs count too.}
        failed_runs: {type: integer}
        max_runs: {type: integer}
        on_failure: {type: string, enum: [abort, continue]}
        max_consecutive_failures: {type: integer}

    LogPage:
      type: object
      required: [task, phases, settled]
      properties:
        task: {$ref: "#/components/schemas/Task"}
        phases: {type: array, items: {$ref: "#/components/schemas/PhaseLog"}}
        next: {$ref: "#/components/schemas/Next"}
        settled: {type: boolean, description: "No more will come: the task has ended, or the run is not live."}
        live:
          type: object
          description: What the phase in flight has printed lately.
          required: [job, phase, attempt, started, text, offset]
          properties:
            job: {type: integer, description: Tells one run of a phase from the next.}
            phase: {$ref: "#/components/schemas/Phase"}
            attempt: {type: integer}
            started: {$ref: "#/components/schemas/Time"}
            text: {type: string}
            offset: {type: integer, description: The number of bytes printed so far.}
    PhaseTime:
      type: object
      required: [phase, attempt, started, seconds, status]
      properties:
        phase: {$ref: "#/components/schemas/Phase"}
        attempt: {type: integer}
        iteration: {type: integer}
        started: {$ref: "#/components/schemas/Time"}
        seconds: {type: number}
        status: {type: string, enum: [running, waiting, succeeded, failed, recovered]}
    PhaseLog:
      allOf:
        - $ref: "#/components/schemas/PhaseTime"
        - type: object
          required: [seq, input, output, stderr]
          properties:
            seq: {type: integer}
            gate: {type: string}
            agent: {type: string}
            worker: {type: string}
            cause: {type: string, enum: [timeout, invalid_answer, guard, review, reviewer, template]}
            class: {$ref: "#/components/schemas/Class"}
            error: {type: string}
            input: {type: string, description: "The phase's stdin, which for an agent is its prompt."}
            output: {type: string}
            stderr: {type: string}
            diff: {type: string, description: "What the attempt had changed in its worktree. For a waiting phase, that is the work at the gate: none if it is absent."}
            usage: {$ref: "#/components/schemas/Usage"}
            warnings: {type: array, items: {type: string}}
            clipped: {type: boolean}
    Track:
      type: object
      required: [task, phases]
      properties:
        task: {$ref: "#/components/schemas/Task"}
        phases: {type: array, items: {$ref: "#/components/schemas/PhaseTime"}}
        more_phases: {type: boolean, description: The task has had more than these first 500.}
    NextChange:
      type: object
      required: [received, kept, removed, added]
      properties:
        received: {type: string, description: The kind of the outcome that post was given.}
        kept: {type: integer}
        removed: {$ref: "#/components/schemas/TaskSample"}
        added: {$ref: "#/components/schemas/TaskSample"}
    TaskSample:
      type: object
      required: [count, tasks]
      properties:
        count: {type: integer}
        tasks: {type: array, items: {$ref: "#/components/schemas/NewTask"}, description: "The first 20, with a max_value of 2,000."}

    ResultState: {type: string, enum: [ready, approved, rejected, conflict, check_failed, failed, landed]}
    TaskIDs: {type: array, items: {type: integer, minimum: 1}}
    Files:
      type: array
      items:
        type: object
        required: [path, added, removed]
        properties:
          path: {type: string}
          added: {type: integer}
          removed: {type: integer}
          new: {type: boolean}
          deleted: {type: boolean}
          binary: {type: boolean}
          from: {type: string, description: The earlier path of a renamed file.}
    Flags: {type: array, items: {type: string, enum: [secret, large, deleted_files, new_files, shared_files, escalated, retried]}}
    Result:
      type: object
      description: The work of one outermost worktree.
      required: [task, step, title, branch, version, state, files]
      properties:
        task: {type: integer}
        step: {type: string}
        title: {type: string}
        branch: {type: string}
        version: {type: string, description: Changes whenever the task's work is done again.}
        state: {$ref: "#/components/schemas/ResultState"}
        files: {$ref: "#/components/schemas/Files"}
        flags: {$ref: "#/components/schemas/Flags"}
        note: {type: string, description: What the person who judged it wrote.}
        reason: {type: string, description: "Why it was left out, or what failed under it."}
        landed_on: {type: string}
        pull_request: {type: string}
    ResultDetail:
      description: Its flags lack large and shared_files, which only the list has.
      allOf:
        - $ref: "#/components/schemas/Result"
        - type: object
          required: [patch, explanation, gates]
          properties:
            patch: {type: string, description: A unified diff of at most 1 MiB.}
            clipped: {type: boolean, description: The patch was cut short.}
            explanation: {type: string}
            gates:
              type: array
              items:
                type: object
                required: [task, name, passed, output]
                properties: {task: {type: integer}, name: {type: string}, passed: {type: boolean}, output: {type: string}}
    Seen:
      type: object
      description: The version of each result or approval that the person was shown, by task id.
      additionalProperties: {type: string}
    Decision:
      type: object
      description: Give either tasks or all. With seen, a chosen task that has another version gets a 409, and nothing is decided.
      properties:
        tasks: {$ref: "#/components/schemas/TaskIDs"}
        seen: {$ref: "#/components/schemas/Seen"}
        all: {type: boolean, description: "Every task that waits at a Human gate, and every result that has not been judged."}
        note: {type: string, description: Why. It reaches the agent that redoes rejected work.}
    LandRequest:
      type: object
      description: The flags of barnum land. With no choice, every ready or approved result lands. With seen, any other version is left out.
      properties:
        tasks: {$ref: "#/components/schemas/TaskIDs"}
        seen: {$ref: "#/components/schemas/Seen"}
        approved: {type: boolean}
        check: {type: string, description: A script that the combined work must pass.}
        squash: {type: boolean}
        dry_run: {type: boolean}
        onto: {type: string}
        keep_branches: {type: boolean}
        pr: {type: boolean}
        batch: {type: integer, minimum: 1}
    LandReport:
      type: object
      required: [landed, left, commits]
      properties:
        landed: {$ref: "#/components/schemas/TaskIDs"}
        left:
          type: array
          items:
            type: object
            required: [task, title, state, reason]
            properties:
              task: {type: integer}
              title: {type: string}
              state: {$ref: "#/components/schemas/ResultState"}
              reason: {type: string}
        already: {$ref: "#/components/schemas/TaskIDs"}
        branch: {type: string, description: A detached HEAD has none.}
        commits: {type: integer}
        checks: {type: integer}
        dry_run: {type: boolean}
        pull_requests:
          type: array
          items:
            type: object
            required: [branch, tasks]
            properties: {url: {type: string}, branch: {type: string}, tasks: {$ref: "#/components/schemas/TaskIDs"}}
        warnings: {type: array, items: {type: string}}

    Event:
      type: object
      required: [seq, time, type]
      properties:
        seq: {type: integer}
        time: {$ref: "#/components/schemas/Time"}
        type: {type: string, example: task_failed}
        task: {type: integer}
        step: {type: string}
        reason: {type: string}
        class: {$ref: "#/components/schemas/Class"}
        attempts: {type: integer}
        agent: {type: string}
        status: {type: string}
        until: {$ref: "#/components/schemas/Time"}
        queued:
          type: object
          description: The tasks that were queued, which have consecutive ids.
          required: [first, count]
          properties: {first: {type: integer}, count: {type: integer}, finally: {type: boolean}}
    Graph:
      type: object
      required: [steps, edges]
      properties:
        entrypoint: {type: string}
        steps:
          type: array
          items:
            type: object
            required: [name, traits]
            properties:
              name: {type: string}
              traits:
                type: array
                items: {type: string, enum: [pre, agent, command, each, jq, gates, post, finally, loop, group, worktree]}
        edges:
          type: array
          items:
            type: object
            required: [from, to, via]
            properties:
              from: {type: string}
              to: {type: string}
              via: {type: string, enum: [next, post, finally, restart], description: A hook has an edge to each step that it names.}
