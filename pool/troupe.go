package pool

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidwall/sjson"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/internal/spool"
	"github.com/barnum/barnum/steps"
)

const (
	// troupeLook is how often a submitted task is checked for having been taken.
	troupeLook = 100 * time.Millisecond
	// troupeIdle is how long the daemon's agents may hold no task and still count as there.
	troupeIdle = 2 * time.Second
	tagSize    = 64
)

// troupe is what a Pool knows of a troupe daemon.
type troupe struct {
	// open holds the connections that await a reply.
	open sync.Map

	// held counts our tasks that agents are working on.
	held atomic.Int64

	mu             sync.Mutex
	looked, worked time.Time
	blind          bool
	// files and tags are those of the tasks that the daemon has handed out.
	files, tags map[string]bool
}

// dialTroupe connects to this user's own daemon, or returns nil. Anybody
// else's would be handed the user's tasks, and trusted with the answers.
func dialTroupe(at spool.Spool) net.Conn {
	socket := filepath.Join(at.Dir(), "daemon.sock")
	if info, err := os.Lstat(socket); err != nil || info.Mode().Type() != fs.ModeSocket || !spool.Mine(info) {
		return nil
	}
	if info, err := os.Stat(at.Dir()); err != nil || !spool.Mine(info) || info.Mode()&0o002 != 0 {
		return nil
	}
	conn, err := net.DialTimeout("unix", socket, time.Second)
	if err != nil {
		return nil
	}
	return conn
}

func troupeLive(at spool.Spool) bool {
	conn := dialTroupe(at)
	if conn != nil {
		_ = conn.Close()
	}
	return conn != nil
}

type troupeReply struct {
	Kind   string `json:"kind"`
	Stdout string `json:"stdout"`
	Reason string `json:"reason"`
}

func (p *Pool) askTroupe(ctx context.Context, daemon net.Conn, at spool.Spool, job spool.Job, r Request) Reply {
	tag := newTag()
	replies := make(chan Reply, 1)
	// The daemon exits when it has a reply and nobody to give it to, so the
	// connection outlives a call that we give up on.
	p.troupe.open.Store(daemon, true)
	go func() {
		reply := exchange(daemon, job, tag, cmp.Or(r.Call.MaxOutput, defaultMaxOutput))
		p.troupe.open.Delete(daemon)
		_ = daemon.Close()
		replies <- reply
	}()
	tick := time.NewTicker(troupeLook)
	defer tick.Stop()
	var lapse <-chan time.Time
	for sent := time.Now(); ; {
		select {
		case reply := <-replies:
			return reply
		case <-ctx.Done():
			reply := canceled(ctx)
			if r.InWorktree { // troupe gives no task back, so an agent may have it or get it yet
				reply.Warnings = []string{p.abandon("troupe's agent", r.Call.Dir)}
			}
			return reply
		case <-lapse:
			return p.noAnswer("troupe's agent", r)
		case <-tick.C:
		}
		switch taken, working := p.troupe.look(at, tag); {
		case taken:
			timeout := hooks.NewTimer(job.Limit)
			defer timeout.Stop()
			lapse = timeout.C
			tick.Stop()
			p.troupe.held.Add(1)
			defer p.troupe.held.Add(-1) // once, since the ticks have stopped
		case working || time.Since(sent) < troupeIdle:
		case closed(r.Withdraw):
			// Troupe gives no task back, so a stop waits for it while agents are at work.
			return withdrawn()
		default:
			p.notifyOnce(fmt.Sprintf("no agent of the troupe daemon at %s is taking tasks; paste the output of `troupe protocol` into one, or stop this run and resume it with --agent claude", at.Dir()))
		}
	}
}

// newTag returns blank space that is unlike any other. At the end of a task's
// JSON, it tells that task from an identical one, and changes nothing.
func newTag() string {
	return strings.NewReplacer("0", " ", "1", "\t").Replace(fmt.Sprintf("%0*b", tagSize, rand.Uint64()))
}

// look reports whether an agent has taken a task, and whether agents are at
// work. The daemon does not say, but it copies each task that it hands out to a
// file, which then stays. Where those cannot be seen, every task counts as taken.
func (t *troupe) look(at spool.Spool, tag string) (taken, working bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.files == nil {
		t.files, t.tags = map[string]bool{}, map[string]bool{}
	}
	fresh := false
	if time.Since(t.looked) >= troupeLook/2 {
		dir := filepath.Join(at.Dir(), "agents")
		entries, err := os.ReadDir(dir)
		for _, entry := range entries {
			if name := entry.Name(); !t.files[name] && strings.HasSuffix(name, ".task.json") && entry.Type().IsRegular() {
				t.files[name], t.tags[tagOf(filepath.Join(dir, name))], fresh = true, true, true
			}
		}
		t.looked, t.blind = time.Now(), err != nil
	}
	if fresh || t.held.Load() > 0 {
		t.worked = time.Now()
	}
	return t.blind || t.tags[tag], time.Since(t.worked) < troupeIdle
}

func tagOf(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	if _, err := file.Seek(-tagSize, io.SeekEnd); err != nil {
		return ""
	}
	tag, _ := io.ReadAll(file)
	return string(tag)
}

// leaveTroupe hangs up on the tasks that the daemon still holds.
func (p *Pool) leaveTroupe() {
	left := 0
	for daemon := range p.troupe.open.Range {
		left++
		_ = daemon.(net.Conn).Close()
	}
	if left > 0 {
		p.notifyOnce(fmt.Sprintf("troupe still holds %d of this run's tasks, whose answers would be lost; restart it with troupe start --stop", left))
	}
}

func exchange(daemon net.Conn, job spool.Job, tag string, maxOutput int64) Reply {
	// None of these calls can fail on its fixed path.
	payload, _ := sjson.SetRaw(`{}`, "task", string(job.Content))
	payload, _ = sjson.Set(payload, "instructions", job.Instructions)
	payload, _ = sjson.Set(payload, "timeout_seconds", int64(math.Ceil(job.Limit.Seconds())))
	message, _ := sjson.Set(`{"kind":"Inline"}`, "content", payload+tag)
	var answer troupeReply
	_, err := fmt.Fprintf(daemon, "%d\n%s", len(message), message)
	if err == nil {
		answer, err = readTroupe(daemon, maxOutput)
	}
	switch {
	case errors.Is(err, errTooLarge) || int64(len(answer.Stdout)) > maxOutput:
		return invalidResponse(fmt.Sprintf("the answer from troupe holds more than %d bytes; answer with less, or raise options.max_output", maxOutput))
	case err != nil:
		return failed(steps.Transient, fmt.Sprintf("lost the troupe daemon: %v; check that it is still running", err))
	case answer.Kind == "Processed":
		return Reply{Text: answer.Stdout}
	case answer.Reason == "timeout":
		return timedOut("timed out: troupe gave up on the task")
	}
	return failed(steps.Transient, "troupe did not process the task: "+cmp.Or(answer.Reason, "it gave no reason"))
}

var errTooLarge = errors.New("the message is too large")

// readTroupe reads one message: its length in bytes, a newline, then JSON.
func readTroupe(daemon io.Reader, maxOutput int64) (troupeReply, error) {
	var answer troupeReply
	reader := bufio.NewReader(daemon)
	header, err := reader.ReadSlice('\n')
	if err != nil {
		return answer, err
	}
	size, err := strconv.ParseInt(strings.TrimSpace(string(header)), 10, 64)
	if err != nil {
		return answer, fmt.Errorf("its reply starts with %q, not a length", steps.Clip(string(header), 40))
	}
	// JSON spells one byte in at most six.
	if (size-1024)/6 > maxOutput {
		return answer, errTooLarge
	}
	err = json.NewDecoder(io.LimitReader(reader, size)).Decode(&answer)
	return answer, err
}
