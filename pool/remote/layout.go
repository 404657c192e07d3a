package remote

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// What all runs and workers on a server share.
const (
	queueStream     = "BARNUM_ATTEMPTS"
	ticketPrefix    = "barnum.attempts."
	presenceSubject = "barnum.workers.here"
	rollCallSubject = "barnum.workers.call"
	// answerPrefix takes the place of an inbox, to which a run may have no right to publish.
	answerPrefix = "barnum.answers."
)

// wordPattern has no bound on its length, which would be slow to compile at every start of barnum.
var wordPattern = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

// isWord reports text that may stand in a subject and in a stream's name.
func isWord(text string) bool { return len(text) <= 200 && wordPattern.MatchString(text) }

// CheckLabel refuses a label that no step could have.
func CheckLabel(label string) error {
	if !isWord(label) {
		return fmt.Errorf("%q cannot be a worker label: use 1 to 200 letters, digits, _ and -", label)
	}
	return nil
}

// space names all that one run has on the server.
type space string

func (s space) stream() string { return "BARNUM_RUN_" + string(s) }
func (s space) bucket() string { return "BARNUM_RUN_" + string(s) }

// records are stored, and each is then repeated as news. The other topics are
// never stored, so they get through a server that is full.
func (s space) records() topic   { return topic("barnum.records." + s) }
func (s space) news() topic      { return topic("barnum.news." + s) }
func (s space) output() topic    { return topic("barnum.output." + s) }
func (s space) trouble() topic   { return topic("barnum.trouble." + s) }
func (s space) notes() topic     { return topic("barnum.notes." + s) }
func (s space) questions() topic { return topic("barnum.questions." + s) }
func (s space) resumes() topic   { return topic("barnum.resumes." + s) }

func (s space) ticket(r record) string {
	return ticketPrefix + r.Label + "." + string(s) + "." + r.Offer
}
func (s space) tickets() string { return ticketPrefix + "*." + string(s) + ".*" }

// topic has one subject for each job.
type topic string

func (t topic) of(job uint64) string { return string(t) + "." + strconv.FormatUint(job, 10) }
func (t topic) all() string          { return string(t) + ".>" }

// jobOf is zero, which no job has, for a subject that names none.
func jobOf(subject string) uint64 {
	job, _ := strconv.ParseUint(subject[strings.LastIndexByte(subject, '.')+1:], 10, 64)
	return job
}

func (l *link) ensureQueue(ctx context.Context) error {
	return l.ensureStream(ctx, jetstream.StreamConfig{
		Name: queueStream, Description: "Attempts that wait for a barnum worker, or are with one",
		Subjects: []string{ticketPrefix + ">"}, Retention: jetstream.WorkQueuePolicy,
	})
}

func (l *link) ensureRecords(ctx context.Context, s space) error {
	return l.ensureStream(ctx, jetstream.StreamConfig{
		Name: s.stream(), Description: "Claims and outcomes of one barnum run",
		Subjects: []string{s.records().all()}, MaxMsgsPerSubject: 1,
		RePublish: &jetstream.RePublish{Source: s.records().all(), Destination: s.news().all()},
	})
}

// ensureStream leaves a stream that is there as it is: its owner may have tuned it.
func (l *link) ensureStream(ctx context.Context, config jetstream.StreamConfig) error {
	return l.request(ctx, func(ctx context.Context) error {
		_, err := l.js.Stream(ctx, config.Name)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			_, err = l.js.CreateStream(ctx, config)
		}
		return unless(err, jetstream.ErrStreamNameAlreadyInUse)
	})
}

func (l *link) inStream(ctx context.Context, name string, call func(context.Context, jetstream.Stream) error) error {
	return l.request(ctx, func(ctx context.Context) error {
		stream, err := l.js.Stream(ctx, name)
		if err != nil {
			return err
		}
		return call(ctx, stream)
	})
}

// subjects lists those that hold a message.
func (l *link) subjects(ctx context.Context, name, filter string) (found map[string]uint64, err error) {
	err = l.inStream(ctx, name, func(ctx context.Context, stream jetstream.Stream) error {
		info, err := stream.Info(ctx, jetstream.WithSubjectFilter(filter))
		if err == nil {
			found = info.State.Subjects
		}
		return err
	})
	return found, err
}

// last returns nil if the subject holds no message.
func (l *link) last(ctx context.Context, name, subject string) (msg *jetstream.RawStreamMsg, err error) {
	err = l.inStream(ctx, name, func(ctx context.Context, stream jetstream.Stream) (err error) {
		msg, err = stream.GetLastMsgForSubject(ctx, subject)
		return unless(err, jetstream.ErrMsgNotFound)
	})
	return msg, err
}

// clear deletes a subject's message. A purge would also move the positions of
// the stream's consumers on some servers.
func (l *link) clear(ctx context.Context, name, subject string) error {
	return l.inStream(ctx, name, func(ctx context.Context, stream jetstream.Stream) error {
		msg, err := stream.GetLastMsgForSubject(ctx, subject)
		if err != nil {
			return unless(err, jetstream.ErrMsgNotFound)
		}
		// It is refused only if the message has gone meanwhile.
		return unless(stream.DeleteMsg(ctx, msg.Sequence), jetstream.ErrMsgDeleteUnsuccessful)
	})
}

var errConflict = errors.New("somebody else wrote first")

// publish stores a message if the subject's last one is still that with the
// sequence number after, or if it has none and after is zero.
func (l *link) publish(ctx context.Context, subject string, data []byte, after uint64) (sequence uint64, err error) {
	err = l.request(ctx, func(ctx context.Context) error {
		ack, err := l.js.Publish(ctx, subject, data, jetstream.WithExpectLastSequencePerSubject(after), jetstream.WithRetryAttempts(0))
		if err == nil {
			sequence = ack.Sequence
		}
		return err
	})
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && strings.Contains(refusal.Description, "wrong last sequence") {
		return 0, errConflict
	}
	return sequence, err
}

// unless drops an error that is one of those expected.
func unless(err error, expected ...error) error {
	for _, e := range expected {
		if errors.Is(err, e) {
			return nil
		}
	}
	return err
}
