package view

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

const (
	indent = "    "
	// streamLimit bounds the live output that is remembered so as not to repeat it.
	streamLimit = 1 << 20
	// A diff is never shown twice, and other text only if it is under repeatLimit bytes.
	repeatLimit = 400
)

// Log lays out the pages of one task's log as they come.
type Log struct {
	View
	begun bool
	// job is the phase whose live output is being shown, and streamed that output.
	job      uint64
	streamed string
	midLine  bool
	// seen names the first phase that showed each long text, by the text's hash.
	seen map[[sha256.Size]byte]string
	diff string
}

// Page is the text for the next page.
func (l *Log) Page(next *queue.LogPage) string {
	p := &page{View: l.View}
	if t := next.Task; !l.begun {
		l.begun, l.seen = true, map[[sha256.Size]byte]string{}
		p.line(p.paint(bold, fmt.Sprintf("Task %d (%s)", t.ID, human.Line(t.Step))) + ": " + cmp.Or(ownTitle(t), jsonStart(t.Value, 200)))
	}
	for _, phase := range next.Phases {
		l.endLine(p)
		l.phase(p, phase)
		l.streamed = ""
	}
	if live := next.Live; live != nil {
		if live.Job != l.job {
			l.endLine(p)
			l.job, l.streamed = live.Job, ""
			p.line("\n" + p.paint(bold, fmt.Sprintf("attempt %d, %s", live.Attempt, spaced(live.Phase))) + ": running since " + human.Time(live.Started, p.Now))
		}
		l.stream(p, live.Text)
	}
	return p.String()
}

// End says how the task stands after its last page.
func (l *Log) End(t queue.Task) string {
	p := &page{View: l.View}
	l.endLine(p)
	p.line("\n" + fmt.Sprintf("Task %d: ", t.ID) + phrases(p.paint(colorOf(t.Status), spaced(t.Status)), human.Count(t.Attempts, "attempt"),
		when(!t.Until.IsZero(), "waits until "+human.Time(t.Until, p.Now)), usage(t.Usage),
		when(t.Cached != "", "cached from run "+human.Line(t.Cached)), when(t.Branch != "", "branch "+human.Line(t.Branch))))
	if t.Loop != nil {
		p.line("  loop " + loop(t.Loop))
	}
	p.block("error", string(t.Error))
	return p.String()
}

func (l *Log) stream(p *page, text string) {
	if len(l.streamed) < streamLimit {
		l.streamed += text
	}
	for line := range strings.Lines(human.Text(text)) {
		p.WriteString(when(!l.midLine, indent) + line)
		l.midLine = !strings.HasSuffix(line, "\n")
	}
}

func (l *Log) endLine(p *page) {
	p.WriteString(when(l.midLine, "\n"))
	l.midLine = false
}

func (l *Log) phase(p *page, phase queue.PhaseLog) {
	title := phrases(when(phase.Iteration > 0, fmt.Sprint("iteration ", phase.Iteration)), when(!phase.Phase.Closing(), fmt.Sprint("attempt ", phase.Attempt)),
		spaced(phase.Phase)+when(phase.Gate != "", " "+human.Line(phase.Gate)))
	verdict := p.paint(colorOf(phase.Status), spaced(phase.Status)) + when(phase.Class != "", " ("+human.Line(phase.Class)+")")
	if phase.Phase == store.Until && phase.Status == store.Failed {
		verdict = p.paint(yellow, "did not pass")
	}
	p.line("\n" + p.paint(bold, title) + ": " + phrases(
		verdict+" in "+human.Duration(seconds(phase.Seconds)),
		"started "+human.Time(phase.Started, p.Now), when(phase.Agent != "", "agent "+name(phase.Agent)), when(phase.Worker != "", "worker "+name(phase.Worker)), usage(phase.Usage)))
	once := func(label, text string, least int) {
		if first := l.firstShown(text, least, "the "+label+" of "+title); first != "" {
			p.line("  " + p.paint(faint, label+": the same as "+first))
		} else {
			p.block(label, text)
		}
	}
	once("input", withoutDiff(phase.Input, l.diff), repeatLimit)
	p.unseen("output", phase.Output, l.streamed)
	p.unseen("stderr", phase.Stderr, l.streamed)
	once("diff", phase.Diff, 1)
	if phase.Status == store.Waiting && phase.Diff == "" {
		p.line("  " + p.paint(faint, "diff:") + " none; no file is changed at this gate")
	}
	l.diff = cmp.Or(phase.Diff, l.diff)
	for _, warning := range phase.Warnings {
		p.block("warning", warning)
	}
	once("error", phase.Error, repeatLimit)
}

// firstShown says where a text of at least that many bytes was shown before. If
// it was not, the answer is empty, and the text is remembered as shown here.
func (l *Log) firstShown(text string, least int, here string) string {
	if len(text) < least {
		return ""
	}
	key := sha256.Sum256([]byte(text))
	first := l.seen[key]
	if first == "" {
		l.seen[key] = here
	}
	return first
}

// withoutDiff shortens a prompt that quotes the latest diff, as a reviewer's or a retry's does.
func withoutDiff(input, diff string) string {
	if diff = strings.TrimSpace(diff); diff == "" {
		return input
	}
	return strings.ReplaceAll(input, diff, "… the diff above; --json gives this input in full …")
}

// unseen leaves out the first lines of text if they have been shown live.
func (p *page) unseen(label, text, streamed string) {
	seen := 0
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(streamed[min(seen, len(streamed)):], line) {
			break
		}
		seen += len(line)
	}
	p.block(label+when(seen > 0, ", continued"), text[seen:])
}

// block indents users' text, so that it cannot pass for a heading.
func (p *page) block(label, text string) {
	if text == "" {
		return
	}
	p.line("  " + p.paint(faint, label+":"))
	for line := range strings.Lines(human.Text(text)) {
		p.line(indent + strings.TrimSuffix(line, "\n"))
	}
}
