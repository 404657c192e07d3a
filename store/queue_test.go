package store

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// The heads that are carried from commit to commit must be those of a plain list of the tasks.
func TestHeadsFollowAnyChangeOfTheQueue(t *testing.T) {
	db, dice := openChecked(t, newFile(t, 0)), rand.New(rand.NewPCG(3, 4))
	var tasks []Task
	shuffle := func(task *Task) {
		task.Step, task.Depth, task.State, task.Due = cmp.Or(task.Step, fmt.Sprint(dice.IntN(5))), dice.IntN(2), Queued, 0
		if task.Agent = []string{"", "", "other"}[dice.IntN(3)]; dice.IntN(3) == 0 {
			task.State, task.Due = Delayed, 1
		}
	}
	wantHeads := func() (ids []TaskID) {
		queued := slices.DeleteFunc(slices.Clone(tasks), func(task Task) bool { return task.State != Queued })
		slices.SortStableFunc(queued, func(a, b Task) int { return b.Depth - a.Depth })
		seen := map[string]bool{}
		for _, task := range queued {
			if lane := task.Step + task.Agent; !seen[lane] {
				seen[lane], ids = true, append(ids, task.ID)
			}
		}
		return ids
	}
	for round := range 60 {
		update(t, db, func(tx *Tx) {
			for range []int{3000, 1, 10}[min(round, 1+round%2)] {
				task := Task{Status: Pending}
				shuffle(&task)
				tx.Add(&task, []byte("{}"))
				tasks = append(tasks, task)
			}
			for range dice.IntN(200) {
				id := TaskID(1 + dice.IntN(len(tasks)))
				if heads := tx.Heads(); dice.IntN(2) == 0 {
					id = heads[dice.IntN(len(heads))]
				}
				task := tx.Task(id)
				shuffle(task)
				tx.Put(task)
				tasks[id-1] = *task
			}
			if got, want := tx.Heads(), wantHeads(); !slices.Equal(got, want) {
				t.Errorf("round %d: the heads are %v, want %v", round, got, want)
			}
		})
	}
}
