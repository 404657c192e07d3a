package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/console"
	"github.com/barnum/barnum/cmd/internal/view"
)

func jsonFlag(usage string) cli.Flag { return &cli.BoolFlag{Name: "json", Usage: usage} }

// writeJSON writes one line, in which users' values stay as they were given.
func writeJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}

// toStdout gives write a buffered stdout, whose errors it may leave unchecked.
// A reader that closes the pipe early, as head does, is not an error.
func toStdout(write func(*bufio.Writer) error) error {
	out := bufio.NewWriterSize(os.Stdout, 32<<10)
	err := write(out)
	switch lost := out.Flush(); {
	case errors.Is(lost, syscall.EPIPE):
		return nil
	case lost != nil:
		return fmt.Errorf("the output could not be written: %w", lost)
	}
	return err
}

func printText(text string) error {
	return toStdout(func(out *bufio.Writer) error { return writeText(out, text) })
}

func printJSON(v any) error {
	return toStdout(func(out *bufio.Writer) error { return writeJSON(out, v) })
}

func writeText(w io.Writer, text string) error {
	_, err := io.WriteString(w, text)
	return err
}

// viewOn returns a view with file's current width and colour support.
func viewOn(c *cli.Context, file *os.File) view.View {
	v := view.View{Color: console.HasColor(file), Now: time.Now(), StateDir: c.String("state-dir")}
	v.Width, _ = console.Size(file)
	if absolute, err := filepath.Abs(v.StateDir); v.StateDir != "" && err == nil {
		v.StateDir = absolute
	}
	return v
}
