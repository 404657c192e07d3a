package queue_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
)

// A program that embeds barnum first calls hooks.Main, since barnum starts the
// program again for its helper processes:
//
//	func main() {
//		if exit, handled := hooks.Main(os.Args); handled {
//			os.Exit(exit)
//		}
//		...
//	}
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	workflow, err := steps.Load(`
entrypoint: Split
steps:
  - name: Split
    action: {kind: Jq, filter: '.value | map({kind: "Shout", value: .})'}
    next: [Shout]
  - name: Shout
    env: {WORD: "${{ value }}"}
    action: {kind: Command, script: 'echo "$WORD" | tr a-z A-Z', answer: text}
`)
	check(err)
	first, err := queue.FirstTasks(workflow, json.RawMessage(`["one", "two"]`), nil)
	check(err)

	stateDir, err := os.MkdirTemp("", "barnum-example-")
	check(err)
	defer os.RemoveAll(stateDir)
	service, err := queue.NewService(stateDir)
	check(err)

	ctx := context.Background()
	id, err := service.Create(ctx, queue.Choices{Workflow: workflow}, first)
	check(err)
	status, err := service.Drive(ctx, id, queue.DriveOptions{})
	check(err)
	fmt.Println(status.Status)
	check(service.EachTask(ctx, id, queue.TaskQuery{Step: "Shout"}, func(task queue.Task) error {
		fmt.Printf("%s %s\n", task.Value, task.Result)
		return nil
	}))
	// Output:
	// completed
	// "one" "ONE"
	// "two" "TWO"
}
