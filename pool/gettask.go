package pool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
	"mvdan.cc/sh/v3/syntax"

	"github.com/barnum/barnum/pool/internal/spool"
)

// WriteTask waits for a task of any live run in the pool, claims it, and writes
// what troupe's get_task would print. It claims nothing once the reader of out
// has gone, as when an agent is killed and leaves its get_task waiting, and it
// gives back a task that it could not write.
func WriteTask(ctx context.Context, root, pool, name string, out io.Writer) error {
	at, err := locate(root, pool)
	if err != nil {
		return err
	}
	return at.spool.Take(ctx, spool.Taker{
		Name:    name,
		Present: func() error { return readerPresent(out) },
		Deliver: func(task []byte) error {
			_, err := out.Write(task)
			return err
		},
	})
}

var errReaderGone = errors.New("nothing reads this command's output any more, so it took no task")

func readerPresent(out io.Writer) error {
	file, ok := out.(*os.File)
	if !ok {
		return nil
	}
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	gone := false
	err = raw.Control(func(fd uintptr) {
		state := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}
		_, err := unix.Poll(state, 0)
		gone = err == nil && state[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0
	})
	if gone {
		return errReaderGone
	}
	return err
}

// Protocol returns the text that turns an interactive agent into an attached one.
func Protocol(root, pool, name string) string {
	return fmt.Sprintf(protocol, commandLine("get_task", root, pool, name))
}

const protocol = `You are a worker in a Barnum pool. Repeat these steps until you are told to stop.

1. Ask for a task:

       %s

   The command waits until there is one, which can take a long time. Run it in
   the foreground, with the longest timeout that you can. If it is cut off before
   it prints anything, run it again. If it prints an error, report that and stop.

2. It prints one JSON object:

       instructions   what to do, and which answers are allowed
       content        the task: its kind and its value
       response_file  where your answer goes
       cwd            when present, the folder in which to do all of the work
       uuid, kind, agent_name   labels; you do not need them

3. Do what the instructions say. Each task stands alone: do not rely on an
   earlier one. The task is yours now, and no other agent will get it.

4. When the work is finished, write your answer to response_file, in one write
   and in the form that the instructions ask for. Write the answer alone, with
   no remarks around it. Leave the other files in that folder alone.

5. Go back to step 1 at once. Take one task at a time.
`

// commandLine spells out a barnum command for this pool, fit to paste into
// another shell with another folder and environment.
func commandLine(command, root, pool, name string) string {
	if root = cmp.Or(root, os.Getenv("AGENT_POOL_ROOT")); root != "" {
		if absolute, err := filepath.Abs(root); err == nil {
			root = absolute
		}
	}
	words := []string{"barnum", command}
	for _, flag := range [][2]string{{"--root", root}, {"--pool", pool}, {"--name", name}} {
		if flag[1] != "" {
			words = append(words, flag[0], shellWord(flag[1]))
		}
	}
	return strings.Join(words, " ")
}

func shellWord(text string) string {
	word, err := syntax.Quote(text, syntax.LangBash)
	if err != nil {
		return fmt.Sprintf("%q", text) // only a NUL, which no flag can hold
	}
	return word
}
