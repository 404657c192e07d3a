package cli

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/console"
	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/cmd/internal/progress"
)

var (
	levelNames = []string{"off", "error", "warn", "info", "debug", "trace"}
	levels     = map[string]slog.Level{
		"off": slog.LevelError + 4, "error": slog.LevelError, "warn": slog.LevelWarn,
		"info": slog.LevelInfo, "debug": slog.LevelDebug, "trace": progress.LevelTrace,
	}
)

// logging sends messages to stderr and any --log-file, without ever blocking the program.
type logging struct {
	level  slog.Level
	screen *console.Console
	// Without a --log-file, file discards its records and fileWriter is nil.
	file       *slog.Logger
	fileWriter *console.Console
}

type loggingKey struct{}

func newLogging() (*logging, context.Context) {
	l := &logging{screen: console.New(os.Stderr), file: slog.New(slog.DiscardHandler)}
	return l, context.WithValue(context.Background(), loggingKey{}, l)
}

func loggingOf(c *cli.Context) *logging { return c.Context.Value(loggingKey{}).(*logging) }

// configure follows the flags, and sends slog's default logger to both places.
func (l *logging) configure(c *cli.Context) error {
	name := strings.ToLower(c.String("log-level"))
	if err := oneOf("--log-level", name, levelNames); err != nil {
		return err
	}
	l.level = levels[name]
	if path := c.String("log-file"); path != "" {
		// Appending keeps the messages from before a resume.
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return fmt.Errorf("the log file cannot be written (%w): give another --log-file", err)
		}
		l.fileWriter = console.New(file)
		l.file = slog.New(slog.NewTextHandler(l.fileWriter, &slog.HandlerOptions{Level: l.level, ReplaceAttr: nameTrace}))
	}
	slog.SetDefault(slog.New(slog.NewMultiHandler(console.Handler(l.screen, l.level), l.file.Handler())))
	return nil
}

func nameTrace(_ []string, attr slog.Attr) slog.Attr {
	if attr.Key == slog.LevelKey && attr.Value.Any() == progress.LevelTrace {
		return slog.String(slog.LevelKey, "TRACE")
	}
	return attr
}

// fail shows, at any level, the error that ends the program.
func (l *logging) fail(message string) {
	l.file.Error(message)
	_, _ = fmt.Fprintln(l.screen, "barnum:", human.Text(message))
}

func (l *logging) flush() {
	if l.fileWriter != nil {
		if err := l.fileWriter.Flush(); err != nil {
			_, _ = fmt.Fprintln(l.screen, "warning: the log file is incomplete:", human.Text(err.Error()))
		}
	}
	_ = l.screen.Flush()
}

func say(format string, args ...any) { slog.Info(fmt.Sprintf(format, args...)) }

func warn(text any) { slog.Warn(fmt.Sprint("warning: ", text)) }
