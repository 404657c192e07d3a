package landing

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/barnum/barnum/queue/internal/cache"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// A Query asks a run, which may be live, about its results.
type Query struct {
	// Tasks chooses results. None means all.
	Tasks []store.TaskID `json:",omitempty"`
	// Stories asks instead for the stories of these tasks, and Gates for their gates too.
	Stories []store.TaskID `json:",omitempty"`
	Gates   bool           `json:",omitempty"`
	// Waiting asks instead for the files of the tasks that wait at a Human gate.
	Waiting bool `json:",omitempty"`
}

// Records is what a run stores about its results.
type Records struct {
	Repo    *store.Repo
	Config  []byte
	Results []Record
	// Unfinished lists the branches that are no results: those of nested trees, and of trees that are in use again.
	Unfinished []string
	Stories    map[store.TaskID]Story
	Waiting    []Waiting `json:",omitempty"`
}

// A Record is one result as the store has it.
type Record struct {
	Task        store.TaskID
	Step, Title string
	Base        string
	Branch      store.Branch
	Review      store.Review
	// Failure names the first task in the tree that did not end well, or a group around it whose gates did not pass.
	Failure string
	// Undecided names a group around it whose gates have yet to pass.
	Undecided          string `json:",omitempty"`
	Retried, Escalated bool
	// Cached names the work in the tree that the cache has given or taken.
	Cached []store.CacheRef `json:",omitempty"`
}

// A Story is what a task said about its work.
type Story struct {
	Title, Explanation string
	Gates              []Gate
}

// IsResult reports that a task has left the work of an outermost worktree on a branch.
func IsResult(t *store.Task) bool {
	return hasBranch(t) && t.Within == 0 && t.State == store.Ended
}

func hasBranch(t *store.Task) bool { return t.Tree != nil && t.Tree.Branch.Name != "" && !t.Replaced }

// reviewOf forgets what was decided about work that the tree has since replaced.
func reviewOf(tree *store.Tree) store.Review {
	if r := tree.Review; r.Of != tree.Branch.Tip {
		return store.Review{Of: tree.Branch.Tip, Pending: r.Pending, Landed: r.Landed}
	}
	return tree.Review
}

func (r *Record) state() store.ResultState {
	switch {
	case r.Review.State != "" && r.Review.State != store.ResultApproved:
		return r.Review.State
	case r.Failure != "":
		return store.ResultFailed
	}
	return cmp.Or(r.Review.State, store.ResultReady)
}

// recordOf looks below and above the task only if deep is set.
func recordOf(tx *store.Tx, root *store.Task, deep bool) Record {
	r := Record{Task: root.ID, Step: root.Step, Title: root.Step, Base: root.Tree.Base, Branch: root.Tree.Branch, Review: reviewOf(root.Tree)}
	visit := func(t *store.Task) bool {
		r.Retried = r.Retried || t.Attempt > 1 || t.Unit != nil || t.Replaced
		r.Escalated = r.Escalated || t.Agent != "" || t.Budget.FellBack
		if r.Failure == "" && !t.Replaced && (!t.Status.Answered() || t.Closing.Overturned != "") {
			r.Failure = describeFailure(t)
		}
		if !t.Replaced && t.Cache != nil && t.Cache.Origin != "" {
			r.Cached = append(r.Cached, t.Cache.CacheRef)
		}
		return true
	}
	if visit(root); deep && len(root.Children) > 0 {
		tx.ScanSpans(tx.Descendants(root.ID), 0, "", "", visit)
	}
	if deep && r.Failure == "" {
		r.Failure = groupFailure(tx, root)
	}
	return r
}

func describeFailure(t *store.Task) string {
	const most = 200
	what := "did not finish"
	switch {
	case t.Status == store.Skipped:
		what = "was skipped"
	case t.Status == store.Failed && t.Failure != nil:
		line, _, _ := strings.Cut(t.Failure.Message, "\n")
		what = "failed: " + steps.Clip(strings.TrimRight(line, ";:"), most)
	case t.Status == store.Failed:
		what = "failed"
	}
	return fmt.Sprintf("task %d (%s) %s", t.ID, t.Step, what)
}

// eachState visits the results with their states, and a reason for those that follow another run's verdict.
func eachState(tx *store.Tx, c cache.Cache, visit func(r *Record, state store.ResultState, reason string)) {
	total := tx.Run().Total()
	deep := total.Failed+total.Skipped > 0 || len(tx.Unclosed(1)) > 0 || c.Exists()
	for _, id := range tx.TreeOwners() {
		if t := tx.Task(id); IsResult(t) {
			record := recordOf(tx, t, deep)
			state, reason := record.stateOfCopy(record.state(), c)
			visit(&record, state, reason)
		}
	}
}

// Tally returns how many results are in each state, or nil if there are none,
// and how many of the ready and approved ones add a secret.
func Tally(tx *store.Tx, c cache.Cache) (counts map[store.ResultState]int, secret int) {
	eachState(tx, c, func(r *Record, state store.ResultState, _ string) {
		if counts == nil {
			counts = map[store.ResultState]int{}
		}
		counts[state]++
		if r.Branch.Secret && (state == store.ResultReady || state == store.ResultApproved) {
			secret++
		}
	})
	return counts, secret
}

// Open lists the results that wait to be judged.
func Open(tx *store.Tx, c cache.Cache) (ids []store.TaskID) {
	eachState(tx, c, func(r *Record, state store.ResultState, _ string) {
		if state == store.ResultReady {
			ids = append(ids, r.Task)
		}
	})
	return ids
}

// findResult explains why a task is no result, if it is none.
func findResult(tx *store.Tx, id store.TaskID) (*store.Task, error) {
	run := tx.Run()
	if id == 0 || id > run.LastTask {
		return nil, errs.New(errs.ErrNotFound, "there is no task %d: the run has %d", id, run.LastTask)
	}
	t := tx.Task(id)
	if IsResult(t) {
		return t, nil
	}
	if t.Hold == store.ForApproval {
		return nil, errs.New(errs.ErrNotFound, "task %d has no result, because it waits at a Human gate; its log ends with its work: barnum logs %s --task %[1]d", id, run.ID)
	}
	root := t
	for root.Within != 0 {
		root = tx.Task(root.Within)
	}
	why := "it changed nothing"
	switch {
	case root != t:
		why = fmt.Sprintf("its work is part of task %d's", root.ID)
	case t.Replaced:
		why = "a restart has replaced it"
	case t.State != store.Ended:
		why = "it has not ended"
	case t.Tree == nil:
		why = "it had no worktree"
	}
	return nil, errs.New(errs.ErrNotFound, "task %d has no result, because %s; barnum diff %s --stat lists the results", id, why, run.ID)
}

// Mark approves or rejects a result. Approving also undoes a rejection.
func Mark(tx *store.Tx, c cache.Cache, id store.TaskID, approve bool, note string) error {
	if t := tx.Task(id); t.State != store.Ended {
		return errs.Invalid("task %d has not ended, and does not wait at a gate. If it did, it has been answered or has timed out, which cannot be undone; "+
			"barnum status %s shows when it asks again or has a result", id, tx.Run().ID)
	}
	t, err := findResult(tx, id)
	if err != nil {
		return errs.Invalid("%w", err)
	}
	record := recordOf(tx, t, true)
	review := record.Review
	switch {
	case review.State == store.ResultLanded && approve:
		return nil
	case review.State == store.ResultLanded && !review.Landed.Merged:
		return errs.Invalid("task %d has landed already, so it cannot be rejected: first undo its work with git revert", id)
	case approve && record.state() == store.ResultFailed:
		return errs.Invalid("task %d cannot be approved, because %s; to take its work anyway: barnum land %s --task %[1]d", id, record.Failure, tx.Run().ID)
	case approve:
		if review.State = store.ResultApproved; record.rejectedHere() {
			for _, ref := range record.Cached {
				c.Restore(ref)
			}
		}
	default:
		if err := c.EvictUnder(tx, id); err != nil {
			return fmt.Errorf("task %d was not rejected, because its result cannot be taken out of the cache: %w", id, err)
		}
		review.State = store.ResultRejected
	}
	review.Approved, review.Note, review.Reason, review.Tried = approve, note, "", ""
	t.Tree.Review = review
	tx.Put(t)
	return nil
}

// Read answers a query.
func Read(tx *store.Tx, q Query) (*Records, error) {
	if q.Waiting {
		waiting, err := readWaiting(tx)
		return &Records{Waiting: waiting}, err
	}
	records := &Records{Repo: tx.Run().Repo, Config: tx.Document(store.Config)}
	workflow, err := steps.FromBundle(records.Config)
	if err != nil {
		return nil, err
	}
	if len(q.Stories) > 0 {
		records.Stories = readStories(tx, workflow, q)
		return records, nil
	}
	for _, id := range q.Tasks {
		if _, err := findResult(tx, id); err != nil {
			return nil, err
		}
	}
	ids := q.Tasks
	if len(ids) == 0 {
		ids = tx.TreeOwners()
	}
	for _, id := range ids {
		if t := tx.Task(id); IsResult(t) {
			record := recordOf(tx, t, true)
			record.Title, record.Undecided = titleOf(tx, workflow, t), groupPending(tx, workflow, t)
			records.Results = append(records.Results, record)
		} else if hasBranch(t) {
			records.Unfinished = append(records.Unfinished, t.Tree.Branch.Name)
		}
	}
	return records, nil
}

// titleOf allows for a config that was edited to drop the step.
func titleOf(tx *store.Tx, w *steps.Workflow, t *store.Task) string {
	if step := w.Step(t.Step); step != nil {
		return step.Title(tx.Blob(t.ID, store.Value))
	}
	return t.Step
}

// An Update records what a landing has done or is about to do.
type Update struct {
	Changes []Change `json:",omitempty"`
	// Landing, if set, replaces the run's.
	Landing *store.Landing `json:",omitempty"`
}

// A Change moves one result on. With no State and no Pending, it gives up what was pending.
// The state ready forgets an earlier landing.
type Change struct {
	Task store.TaskID
	// Of is the Branch.Tip that the landing read.
	Of      string
	Pending store.Delivery `json:",omitzero"`
	State   store.ResultState
	Landed  store.Delivery `json:",omitzero"`
	// Reason and Tried go with a state other than landed.
	Reason, Tried string
}

// Write stores an update. It skips the results that a retry has replaced meanwhile.
func Write(tx *store.Tx, u Update) {
	if u.Landing != nil {
		tx.Run().Landing = *u.Landing
	}
	for _, c := range u.Changes {
		if t := tx.Task(c.Task); t.Tree != nil {
			t.Tree.Review = c.appliedTo(reviewOf(t.Tree))
			tx.Put(t)
		}
	}
}

func (c Change) appliedTo(r store.Review) store.Review {
	same := r.Of == c.Of
	switch {
	case c.State == store.ResultLanded && same:
		r.State, r.Landed, r.Pending, r.Reason, r.Tried = c.State, c.Landed, store.Delivery{}, "", ""
	case c.State == store.ResultLanded && r.Pending.Tip == c.Landed.Tip:
		r.Landed, r.Pending = c.Landed, store.Delivery{}
	case c.State == store.ResultReady && same:
		r = store.Review{Of: r.Of}
	case c.State == "" && (same || c.Pending == store.Delivery{}):
		r.Pending = c.Pending
	case c.State != "" && c.State != store.ResultLanded && same && r.State != store.ResultRejected:
		r.State, r.Reason, r.Tried = c.State, c.Reason, c.Tried
	}
	return r
}
