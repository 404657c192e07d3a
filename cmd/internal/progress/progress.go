// Package progress tells the user how a run is going: with a live panel on a
// terminal, with plain lines elsewhere, and in the log file. It never holds the run up.
package progress

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/barnum/barnum/cmd/internal/console"
	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/cmd/internal/view"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

const (
	frameTime = 200 * time.Millisecond
	// Plain output gets a progress line every busyPulse while events are left out, and every quietPulse otherwise.
	busyPulse, quietPulse = 10 * time.Second, 5 * time.Minute
)

// Reporter follows one run on stderr.
type Reporter struct {
	Service *queue.Service
	Run     string
	// Screen is stderr, which shows what is at Level or above.
	Screen *console.Console
	Level  slog.Level
	// File gets a record of each event, however many there are.
	File *slog.Logger
	// View is called for each line, since windows are resized.
	View func() view.View

	throttle         *throttle
	started, toldHow time.Time
	// panelShown reports that the panel replaces the lines about successes.
	panelShown atomic.Bool
	// leftOut reports that an event got no line since the last pulse.
	leftOut  atomic.Bool
	watching sync.WaitGroup
	stop     context.CancelFunc
}

// Start begins to show progress. It must come before Events.
func (r *Reporter) Start(ctx context.Context) {
	r.throttle, r.started = newThrottle(), time.Now()
	ctx, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	switch {
	case r.Level > slog.LevelInfo:
	case console.IsTerminal(os.Stderr):
		r.panelShown.Store(true)
		r.watching.Go(func() { r.drawPanel(ctx) })
	default:
		r.watching.Go(func() { r.pulse(ctx) })
	}
}

// Events takes the events of one commit.
func (r *Reporter) Events(events []queue.Event) {
	ctx := context.Background()
	for _, e := range events {
		k := kindOf(e)
		if k.level < r.Level {
			continue
		}
		if r.File.Enabled(ctx, k.level) {
			attrs := []slog.Attr{slog.String("run", r.Run), slog.String("event", e.Type)}
			if e.Task != 0 {
				attrs = append(attrs, slog.Uint64("task", uint64(e.Task)))
			}
			r.File.LogAttrs(ctx, k.level, view.Sentence(e), attrs...)
		}
		switch {
		case r.Level == slog.LevelInfo && k.level == slog.LevelInfo && r.panelShown.Load():
		case r.Level < slog.LevelInfo || r.throttle.allows(e, k):
			_, _ = fmt.Fprintln(r.Screen, r.View().ProgressLine(e))
		default:
			r.leftOut.Store(true)
		}
	}
	r.sayHowToAnswer(events)
}

// sayHowToAnswer follows a request for approval with what to type, at most once in a quietPulse.
func (r *Reporter) sayHowToAnswer(events []queue.Event) {
	i := slices.IndexFunc(events, func(e queue.Event) bool { return e.Type == "approval_requested" })
	if i >= 0 && r.Level <= slog.LevelWarn && !r.panelShown.Load() && time.Since(r.toldHow) > quietPulse {
		r.toldHow = time.Now()
		_, _ = fmt.Fprint(r.Screen, r.View().HowToAnswer(r.Run, events[i].Task))
	}
}

func (r *Reporter) drawPanel(ctx context.Context) {
	defer r.Screen.SetPanel(nil)
	for wait := frameTime; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		began := time.Now()
		r.drawFrame(ctx)
		// A status that is slow to work out must not take the run's time.
		wait = min(max(frameTime, 20*time.Since(began)), 10*frameTime)
	}
}

func (r *Reporter) drawFrame(ctx context.Context) {
	if console.InBackground(os.Stderr) {
		r.Screen.SetPanel(nil)
		return
	}
	if status, err := r.Service.Status(ctx, r.Run); err == nil && status.Status == store.RunRunning {
		_, height := console.Size(os.Stderr)
		r.Screen.SetPanel(r.View().Panel(status, height-1))
	}
}

func (r *Reporter) pulse(ctx context.Context) {
	// A resumed run does not ask again, so it must not sit there in silence.
	if status, err := r.Service.Status(ctx, r.Run); err == nil && len(status.Approvals) > 0 && status.Approvals[0].Since.Before(r.started) {
		_, _ = fmt.Fprint(r.Screen, r.View().Pulse(status), "\n", r.View().HowToAnswer(r.Run, status.Approvals[0].Task))
	}
	for last := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(busyPulse):
		}
		if !r.leftOut.Swap(false) && time.Since(last) < quietPulse {
			continue
		}
		if status, err := r.Service.Status(ctx, r.Run); err == nil {
			last = time.Now()
			_, _ = fmt.Fprintln(r.Screen, r.View().Pulse(status))
		}
	}
}

// Stop removes the panel, and says what got no line. It follows the last Events.
func (r *Reporter) Stop() {
	if r.stop == nil {
		return
	}
	r.stop()
	r.watching.Wait()
	var counts []string
	for _, noun := range slices.Sorted(maps.Keys(r.throttle.hidden)) {
		counts = append(counts, human.Count(r.throttle.hidden[noun], "more "+noun))
	}
	if len(counts) > 0 {
		_, _ = fmt.Fprintf(r.Screen, "Not shown: %s. To see all: %s\n", strings.Join(counts, ", "), r.View().Command("events", r.Run))
	}
}

// Summarize closes the output with how the run ended.
func (r *Reporter) Summarize(status *queue.Status) {
	level := slog.LevelError
	if status.Status == store.RunCompleted {
		level = slog.LevelInfo
	}
	if level < r.Level {
		return
	}
	v, tasks := r.View(), r.tasksOfSmallRun()
	_, _ = fmt.Fprint(r.Screen, "\n", v.Summary(status, tasks))
	v.Color, v.Width = false, 0
	for line := range strings.Lines(v.Summary(status, tasks)) {
		if line = strings.TrimSpace(line); line != "" {
			r.File.Log(context.Background(), level, line, "run", r.Run)
		}
	}
}

// tasksOfSmallRun is nil for a run whose results would swamp its summary.
func (r *Reporter) tasksOfSmallRun() []queue.Task {
	const most = 10
	page, err := r.Service.Tasks(context.Background(), r.Run, queue.TaskQuery{Limit: most, MaxValue: 2000})
	if err != nil || page.Next != 0 {
		return nil
	}
	return page.Tasks
}
