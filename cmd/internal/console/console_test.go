package console

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func piped(t *testing.T) (c *Console, reader *os.File, readAll func() string) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
	c = New(writer)
	return c, reader, func() string {
		go func() {
			for errors.Is(c.Flush(), ErrStalled) {
				t.Log("the reader is slow")
			}
			_ = writer.Close()
		}()
		text, _ := io.ReadAll(reader)
		return string(text)
	}
}

func TestStalledReaderCostsOnlyTheOldestLines(t *testing.T) {
	c, _, readAll := piped(t)
	const lines = 3 * backlogLimit / 1000
	for i := range lines {
		_, _ = fmt.Fprintf(c, "%-999d\n", i)
	}
	_, _ = fmt.Fprintln(c, "summary")
	if err := c.Flush(); !errors.Is(err, ErrStalled) {
		t.Fatalf("Flush gave %v", err)
	}
	text, dropped := readAll(), 0
	// A writer that starts late has lost lines before its first write too.
	for _, note := range strings.Split(text, "(")[1:] {
		var n int
		if _, err := fmt.Sscanf(note, "%d lines were dropped", &n); err != nil {
			t.Fatal(err)
		}
		dropped += n
	}
	if kept := strings.Count(text, " \n"); dropped == 0 || kept+dropped != lines || !strings.HasSuffix(text, "\nsummary\n") {
		t.Errorf("%d lines were kept and %d dropped, of %d; the end is %q", kept, dropped, lines, text[len(text)-20:])
	}
}

func TestASlowWriterIsNoStalledReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _, _ := piped(t)
		// The writer goroutine counts as started, but gets its turn late.
		c.idle = make(chan struct{})
		defer time.AfterFunc(3*patience, c.work).Stop()
		_, _ = fmt.Fprintln(c, "summary")
		if err := c.Flush(); err != nil {
			t.Errorf("Flush gave %v", err)
		}
	})
}

func TestFlushReportsAClosedPipe(t *testing.T) {
	c, reader, _ := piped(t)
	_ = reader.Close()
	_, _ = fmt.Fprintln(c, "lost")
	if err := c.Flush(); !errors.Is(err, syscall.EPIPE) {
		t.Errorf("Flush gave %v", err)
	}
}

func TestTextGoesAboveThePanel(t *testing.T) {
	c, _, readAll := piped(t)
	for _, act := range []func(){
		func() { c.SetPanel([]string{"one", "two"}) },
		func() { _, _ = fmt.Fprintln(c, "news") },
		func() { c.SetPanel(nil) },
		func() { _, _ = fmt.Fprintln(c, "summary") },
	} {
		act()
		if err := c.Flush(); err != nil {
			t.Fatal(err)
		}
	}
	const panel, erase = "\r\x1b[K\x1b[?7l\r\none\x1b[K\r\ntwo\x1b[K\x1b[J\x1b[?7h\x1b[2A\r", "\r\x1b[K \x1b[J\r"
	if got, want := readAll(), panel+erase+"news\n"+panel+erase+"summary\n"; got != want {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}
