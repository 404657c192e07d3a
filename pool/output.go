package pool

import (
	"bytes"
	"context"
	"io"
	"os"
	"slices"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/steps"
)

const (
	// followEvery is how often a file that stands in for a pipe is read.
	followEvery = 20 * time.Millisecond
	// redirect makes a shell run a program with its output in the file $0.
	// Stderr goes there too, or it would overtake stdout.
	redirect = `exec "$@" >> "$0" 2>&1`
)

// execThroughFile runs a program whose stdout must not be a pipe, and passes
// that output on as it comes.
func (p *Pool) execThroughFile(ctx context.Context, argv []string, call hooks.Call) hooks.Output {
	path, err := p.writeScratch("stdout-*", nil)
	var file *os.File
	if err == nil {
		defer os.Remove(path)
		file, err = os.Open(path)
	}
	if err != nil {
		return hooks.Output{Exit: -1, Failure: &steps.Failure{Class: steps.Transient, Message: err.Error()}}
	}
	defer file.Close()
	reader := call.Stdout
	call.Stdout = nil
	if call.Writable != nil {
		call.Writable = append(slices.Clip(call.Writable), path)
	}
	exited := make(chan hooks.Output, 1)
	go func() {
		exited <- p.options.Runner.Exec(ctx, append([]string{"/bin/sh", "-c", redirect, path}, argv...), call)
	}()
	tick := time.NewTicker(followEvery)
	defer tick.Stop()
	// What cannot be read shows as a call that gave no answer.
	for {
		select {
		case out := <-exited:
			_, _ = io.Copy(reader, file)
			return out
		case <-tick.C:
			_, _ = io.Copy(reader, file)
		}
	}
}

// lineWriter cuts output into lines, and those into at most limit bytes.
type lineWriter struct {
	take    func(line []byte)
	wrote   func()
	limit   int64
	partial []byte
}

func (w *lineWriter) Write(text []byte) (int, error) {
	for piece := range bytes.Lines(text) {
		piece, whole := bytes.CutSuffix(piece, []byte("\n"))
		w.partial = append(w.partial, piece[:min(int64(len(piece)), w.limit-int64(len(w.partial)))]...)
		if whole {
			w.flush()
		}
	}
	w.wrote()
	return len(text), nil
}

func (w *lineWriter) flush() {
	if len(w.partial) > 0 {
		w.take(w.partial)
	}
	w.partial = nil
}
