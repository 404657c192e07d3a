package pool

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/tidwall/sjson"

	"github.com/barnum/barnum/pool/internal/spool"
	"github.com/barnum/barnum/steps"
)

const (
	// claimLapse ends a claim with no timeout, since its agent's death cannot be seen.
	claimLapse = 2 * time.Hour
	// troupeWatch is how often a waiting offer looks for a daemon that started late.
	troupeWatch = time.Second
)

// attached holds a Pool's spool client, which is opened on first use.
type attached struct {
	mu     sync.Mutex
	client *spool.Client
}

// Claim is a task that an attached agent holds.
type Claim struct {
	Key   string    `json:"key"`
	Agent string    `json:"agent"`
	Since time.Time `json:"since"`
}

// Claims lists the tasks of a live or stopped run that attached agents have
// taken and not answered, oldest first.
func Claims(root, pool, runID string) []Claim {
	at, err := locate(root, pool)
	if err != nil || at.spool.Inspect() != nil {
		return nil
	}
	var open []Claim
	for _, claim := range at.spool.Claims(runID) {
		if !claim.Written() {
			open = append(open, Claim{Key: claim.Key, Agent: claim.Agent, Since: claim.Since})
		}
	}
	return open
}

// Forget removes all that a run which is not live has left in the pool's folder.
func Forget(root, pool, runID string) error {
	at, err := locate(root, pool)
	if err != nil || at.spool.Inspect() != nil {
		return nil //nolint:nilerr // no run can have used such a folder, and it is not ours to clean
	}
	return at.spool.Forget(runID)
}

// Sweep removes the answers that came too late for any run. Live runs may share the pool.
func Sweep(root, pool string) {
	if at, err := locate(root, pool); err == nil && at.spool.Inspect() == nil {
		at.spool.Sweep()
	}
}

// Claimed reports whether an attached agent holds, or has answered, a request.
func (p *Pool) Claimed(key string) bool {
	client, err := p.spoolClient()
	if err != nil {
		return false
	}
	_, held := client.Held(key)
	return held
}

// Settle says that the reply to a request is safely stored, so that an attached
// agent's response file may go.
func (p *Pool) Settle(key string) {
	if client := p.openedClient(); client != nil {
		client.Drop(key)
	}
}

// Close leaves the pool. Unless the run is finished, open claims stay for the resume.
func (p *Pool) Close(finished bool) {
	p.removeScratch()
	p.leaveTroupe()
	if client := p.openedClient(); client != nil {
		client.Close()
	}
	if finished {
		_ = Forget(p.options.Root, p.options.Pool, p.options.RunID) // gc tries again
	}
}

func (p *Pool) openedClient() *spool.Client {
	p.attached.mu.Lock()
	defer p.attached.mu.Unlock()
	return p.attached.client
}

func (p *Pool) spoolClient() (*spool.Client, error) {
	a := &p.attached
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.client != nil {
		return a.client, nil
	}
	at, err := p.place()
	if err == nil {
		a.client, err = spool.Open(at.spool, p.options.RunID, p.honour, p.noticeNoAgent)
	}
	return a.client, err
}

func (p *Pool) place() (place, error) { return locate(p.options.Root, p.options.Pool) }

func agentName(c spool.Claim) string {
	if c.Agent == "" {
		return "an attached agent"
	}
	return fmt.Sprintf("attached agent %q", c.Agent)
}

// NoAgent says that a live run's tasks wait for an attached agent, and none is at work.
type NoAgent struct {
	Pool  string `json:"pool"`
	Tasks int    `json:"tasks"`
	// Advice says how to launch or attach one.
	Advice string `json:"advice"`
}

// NoAgent returns nil unless tasks wait with no attached agent at work.
func (p *Pool) NoAgent() *NoAgent {
	client := p.openedClient()
	if client == nil {
		return nil
	}
	tasks := client.Unattended()
	if tasks == 0 {
		return nil
	}
	o, builtIn := p.options, steps.BuiltInAgents()
	return &NoAgent{Pool: cmp.Or(o.Pool, defaultPool), Tasks: tasks, Advice: fmt.Sprintf(
		"To launch one, stop this run and resume it with --agent %s (or %s, or a command). "+
			"To attach one, paste the output of `%s` into it, or have a script call `%s`",
		builtIn[0], strings.Join(builtIn[1:], ", "), commandLine("protocol", o.Root, o.Pool, ""), commandLine("get_task", o.Root, o.Pool, ""))}
}

func (p *Pool) noticeNoAgent() {
	if wanted := p.NoAgent(); wanted != nil {
		p.notifyOnce(fmt.Sprintf("waiting for an agent in pool %q. %s", wanted.Pool, wanted.Advice))
	}
}

func (p *Pool) askAttached(ctx context.Context, r Request) Reply {
	at, err := p.place()
	if err != nil {
		return failed(steps.Deterministic, err.Error())
	}
	job := jobFor(r)
	for offered := false; ; offered = true {
		if reply, held := p.awaitHolder(ctx, r, offered); held {
			return reply
		}
		if ctx.Err() != nil {
			return canceled(ctx)
		}
		if closed(r.Withdraw) {
			return withdrawn()
		}
		if daemon := dialTroupe(at.troupe); daemon != nil {
			p.notifyOnce(fmt.Sprintf("sending tasks to the troupe daemon at %s; its agents use troupe get_task", at.troupe.Dir()))
			return p.askTroupe(ctx, daemon, at.troupe, job, r)
		}
		// A folder that we refuse may still be a live daemon's, so this comes last.
		client, err := p.spoolClient()
		if err != nil {
			return failed(steps.Deterministic, err.Error())
		}
		if err := awaitTaker(ctx, client, at, job, r.Withdraw); err != nil {
			return failed(steps.Transient, err.Error())
		}
	}
}

// awaitHolder waits for the attached agent that holds a request, if one does.
// Offered says that this process made the offer, so the claim is new.
func (p *Pool) awaitHolder(ctx context.Context, r Request, offered bool) (reply Reply, held bool) {
	client, err := p.spoolClient()
	if err != nil {
		return Reply{}, false
	}
	claim, held := client.Held(r.Key)
	if !held {
		return Reply{}, false
	}
	if offered {
		claim.Since = time.Now() // it may have been taken while this process was suspended
	}
	reply, lost := p.awaitAnswer(ctx, client, claim, r)
	if lost {
		client.Drop(r.Key)
	}
	return reply, !lost
}

func jobFor(r Request) spool.Job {
	// Splicing keeps the value's bytes; neither call can fail on these fixed paths.
	content, _ := sjson.SetBytes([]byte(`{}`), "kind", r.Task.Kind)
	content, _ = sjson.SetRawBytes(content, "value", []byte(cmp.Or(string(r.Task.Value), "null")))
	job := spool.Job{Key: r.Key, Limit: cmp.Or(r.Call.Timeout, claimLapse), Content: content, Instructions: r.Prompt, FreeText: r.Text}
	if r.InWorktree {
		job.Cwd = r.Call.Dir
	}
	return job
}

// awaitTaker offers a job until an agent takes it or there is a reason to take it back.
func awaitTaker(ctx context.Context, client *spool.Client, at place, job spool.Job, withdraw <-chan struct{}) error {
	offer := client.Offer(job)
	tick := time.NewTicker(troupeWatch)
	defer tick.Stop()
	for {
		select {
		case <-offer.Done:
			return offer.Err
		case <-tick.C:
			if !troupeLive(at.troupe) {
				continue
			}
		case <-ctx.Done():
		case <-withdraw:
		}
		client.Withdraw(offer)
		return nil
	}
}

func closed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}

func withdrawn() Reply {
	return failed(steps.Canceled, "the run stopped before an agent took the task")
}

func (p *Pool) noAnswer(who string, r Request) Reply {
	reply := timedOut(fmt.Sprintf("timed out: %s gave no answer within %s", who, cmp.Or(r.Call.Timeout, claimLapse)))
	if r.Call.Timeout == 0 {
		reply.Failure.Message += ", so its claim lapsed; set a timeout to allow more or less"
	}
	if r.InWorktree {
		reply.Warnings = []string{p.abandon(who, r.Call.Dir)}
	}
	return reply
}
