package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
)

// A barnum leaves alone what has a later protocol than it knows.
const (
	// firstProtocol is that of records, and of the tickets that any worker may take.
	firstProtocol = 1
	// protocol is that of the tickets which need a worker of this version.
	protocol = 2
)

// state is empty for an attempt that was never offered, or has been settled.
type state string

const (
	// offered waits for a worker.
	offered state = "offered"
	// claimed is with a worker, which writes the record again as a sign of life.
	claimed state = "claimed"
	// withdrawn must not run, or run any further.
	withdrawn state = "withdrawn"
	// done holds the outcome, and changes no more.
	done state = "done"
)

// record is where an attempt stands.
type record struct {
	Protocol int    `json:"protocol"`
	State    state  `json:"state"`
	Label    string `json:"label"`
	// Offer ties the record to its ticket. With LargeOffer, it also names the payload's object.
	Offer      string `json:"offer"`
	LargeOffer bool   `json:"large_offer,omitempty"`
	// Setup names the object with what the run's attempts have in common.
	Setup string `json:"setup"`

	Worker string `json:"worker,omitempty"`
	// Claim is new for each taking. With LargeOutcome, it also names the outcome's object.
	Claim        string `json:"claim,omitempty"`
	LargeOutcome bool   `json:"large_outcome,omitempty"`
	Lease        lease  `json:"lease_ns,omitempty"`
	// Canceled asks the holder to end the attempt, and to report what ran.
	Canceled bool `json:"canceled,omitempty"`
	// Fault is why there is no outcome.
	Fault string `json:"fault,omitempty"`

	revision uint64
	outcome  []byte
}

func (r record) open() bool { return r.State == offered || r.State == claimed }

// lease is how long a claim lasts without a sign of life: JetStream's ack wait.
type lease time.Duration

// renewal is how often a worker gives a sign of life.
func (l lease) renewal() time.Duration { return time.Duration(l) / 5 }

// grace is how long a worker watches another's claim before taking it. By then
// a holder that is cut off has ended its attempt, and one that only waited for
// the server to restart has spoken.
func (l lease) grace() time.Duration { return time.Duration(l) / 2 }

// ticket tells a worker about an attempt.
type ticket struct {
	Protocol int    `json:"protocol"`
	Run      space  `json:"run"`
	Job      uint64 `json:"job"`
	// Record is as it stood at Revision, which saves the first taker a read.
	Record   record `json:"record"`
	Revision uint64 `json:"revision"`
	// Large says that the payload is in the offer's object.
	Large bool `json:"large,omitempty"`

	payload []byte
}

// frame is one line of JSON, and then the payload as it is.
func frame(header any, payload []byte) []byte {
	line, _ := json.Marshal(header) // headers hold only strings, numbers and flags
	return slices.Concat(line, []byte{'\n'}, payload)
}

var errProtocol = errors.New("run the same version of barnum everywhere")

func unframe(data []byte, header any) (payload []byte, err error) {
	line, payload, _ := bytes.Cut(data, []byte{'\n'})
	var version struct{ Protocol int }
	if err := json.Unmarshal(line, &version); err != nil || version.Protocol == 0 {
		return nil, errors.New("barnum did not write it")
	}
	if version.Protocol > protocol {
		return nil, fmt.Errorf("it has protocol %d, not %d: %w", version.Protocol, protocol, errProtocol)
	}
	return payload, json.Unmarshal(line, header)
}

// parseRecord turns a record that cannot be read into an attempt that failed.
func parseRecord(data []byte, revision uint64) (r record) {
	outcome, err := unframe(data, &r)
	if err == nil && (!r.open() && r.State != withdrawn && r.State != done || !isWord(r.Label) || !isWord(r.Offer)) {
		err = errors.New("it is incomplete")
	}
	if err != nil {
		return record{State: done, Fault: "its record on the server cannot be read: " + err.Error(), revision: revision}
	}
	r.revision, r.outcome = revision, outcome
	return r
}

func parseTicket(data []byte) (t ticket, err error) {
	if t.payload, err = unframe(data, &t); err == nil && !isWord(string(t.Run)) {
		err = errors.New("it names no run")
	}
	t.Record.revision = t.Revision
	return t, err
}

func (l *link) read(ctx context.Context, s space, job uint64) (record, error) {
	msg, err := l.last(ctx, s.stream(), s.records().of(job))
	if err != nil || msg == nil {
		return record{}, err
	}
	return parseRecord(msg.Data, msg.Sequence), nil
}

// write replaces the revision that r was read at, or fails with errConflict.
func (l *link) write(ctx context.Context, s space, job uint64, r record) (record, error) {
	r.Protocol = firstProtocol
	revision, err := l.publish(ctx, s.records().of(job), frame(r, r.outcome), r.revision)
	r.revision = revision
	return r, err
}
