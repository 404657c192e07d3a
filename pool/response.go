package pool

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/internal/adapter"
	"github.com/barnum/barnum/pool/internal/spool"
	"github.com/barnum/barnum/steps"
)

const (
	// How long a response file must stay unchanged to count as finished, when it
	// is not plain JSON: briefly if an answer can be read from it, else longer.
	readableQuiet   = 250 * time.Millisecond
	unreadableQuiet = 2 * time.Second
	// An agent wakes its run by asking for its next task. For one that does not,
	// the file is polled at an interval that grows between these bounds.
	firstLook, slowestLook = 5 * time.Millisecond, 200 * time.Millisecond

	defaultMaxOutput = 128 << 20
)

// response follows an attached agent's response file while it is being written.
type response struct {
	path     string
	freeText bool
	maxSize  int64

	seen    fs.FileInfo
	text    []byte
	settles time.Time
}

// awaitAnswer waits for the agent that holds a claim. If the claim is lost
// instead, the job should be offered again.
func (p *Pool) awaitAnswer(ctx context.Context, client *spool.Client, claim spool.Claim, r Request) (reply Reply, lost bool) {
	log := newAccount(r.Call.Stderr)
	say(log, fmt.Sprintf("taken by %s", agentName(claim)))
	defer func() { reply.Log = log.String() }()
	file := response{path: claim.ResponseFile, freeText: r.Text, maxSize: cmp.Or(r.Call.MaxOutput, defaultMaxOutput)}
	// The file is read before the timer, so a resumed run finds what was written while it was down.
	timeout := hooks.NewTimer(max(0, time.Until(claim.Since.Add(cmp.Or(r.Call.Timeout, claimLapse)))))
	defer timeout.Stop()
	// deadline is the time of the first look after the timeout has run out.
	var deadline time.Time
	expired := false
	for pause := firstLook; ; pause = min(2*pause, slowestLook) {
		if ctx.Err() != nil {
			reply = canceled(ctx)
			if !errors.Is(context.Cause(ctx), ErrSuspended) {
				client.Drop(r.Key)
				if r.InWorktree {
					reply.Warnings = []string{p.abandon(agentName(claim), r.Call.Dir)}
				}
			}
			return reply, false
		}
		woken, now := client.Woken(), time.Now()
		if answer, done := file.look(now); done {
			return answer, false
		}
		if expired && deadline.IsZero() {
			deadline = now
		}
		// Text that came in time may finish settling.
		if expired && (file.text == nil || file.settles.After(deadline.Add(unreadableQuiet+slowestLook))) {
			client.Drop(r.Key)
			return p.noAnswer(agentName(claim), r), false
		}
		if file.text == nil && client.Lost(claim) {
			return Reply{}, true
		}
		select {
		case <-ctx.Done():
		case <-woken:
		case <-timeout.C:
			expired = true
		case <-time.After(pause):
		}
	}
}

func (f *response) look(now time.Time) (reply Reply, done bool) {
	info, err := os.Stat(f.path)
	switch {
	case err != nil:
		f.seen, f.text = nil, nil
		return Reply{}, false
	case !info.Mode().IsRegular():
		return invalidResponse("the response file is not a plain file; write the answer into it as text"), true
	case info.Size() > f.maxSize:
		return f.tooLarge(), true
	}
	unchanged := f.seen != nil && info.Size() == f.seen.Size() && info.ModTime().Equal(f.seen.ModTime())
	if unchanged && (f.text == nil || now.Before(f.settles)) {
		return Reply{}, false
	}
	// Reading again at the end catches a change within one tick of the file's clock.
	text, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return Reply{}, false
	} else if err != nil {
		return invalidResponse(fmt.Sprintf("cannot read the response file: %v", err)), true
	}
	if int64(len(text)) > f.maxSize { // it grew after its size was read
		return f.tooLarge(), true
	}
	if f.seen = info; !f.freeText {
		text = []byte(adapter.PlainJSON(string(text)))
	}
	switch {
	case len(text) == 0 || !f.freeText && len(bytes.TrimSpace(text)) == 0:
		f.text = nil
		return Reply{}, false
	case unchanged && bytes.Equal(text, f.text), !f.freeText && closedJSON(text):
		return Reply{Text: string(text)}, true
	}
	f.text, f.settles = text, now.Add(unreadableQuiet)
	if !f.freeText && readable(text) {
		f.settles = now.Add(readableQuiet)
	}
	return Reply{}, false
}

func (f *response) tooLarge() Reply {
	return invalidResponse(fmt.Sprintf("the response file holds more than %d bytes; answer with less, or raise options.max_output", f.maxSize))
}

// closedJSON reports an array or object, to which nothing more can be added.
func closedJSON(text []byte) bool {
	text = bytes.TrimSpace(text)
	return len(text) > 0 && (text[0] == '[' || text[0] == '{') && json.Valid(text)
}

func readable(text []byte) bool {
	answer, err := steps.ExtractJSON(text, true)
	return err == nil && closedJSON(answer)
}

func wholeAnswer(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	text, err := os.ReadFile(path)
	return err == nil && readable([]byte(adapter.PlainJSON(string(text))))
}

func invalidResponse(message string) Reply {
	return Reply{Failure: &steps.Failure{Class: steps.ContractFailure, Cause: steps.InvalidAnswer, Message: message}}
}
