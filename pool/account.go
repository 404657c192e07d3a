package pool

import (
	"fmt"
	"io"
	"strings"
	"sync"
)

// accountEnd is how much of each end of a long account is kept.
const accountEnd = 512 << 10

// account is the readable record of one call. It keeps both ends of what is
// written, and copies all of it to a live reader.
type account struct {
	mu         sync.Mutex
	live       io.Writer
	head, tail []byte
	total      int
}

func newAccount(live io.Writer) *account { return &account{live: live} }

func (a *account) Write(text []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.live != nil {
		_, _ = a.live.Write(text) // a watcher's trouble is not the agent's
	}
	a.total += len(text)
	room := min(accountEnd-len(a.head), len(text))
	a.head = append(a.head, text[:room]...)
	a.tail = append(a.tail, text[room:]...)
	if len(a.tail) > 2*accountEnd {
		a.tail = a.tail[:copy(a.tail, a.tail[len(a.tail)-accountEnd:])]
	}
	return len(text), nil
}

// say adds a line to an account.
func say(log io.Writer, line string) {
	if line = strings.TrimRight(line, "\n"); line != "" {
		_, _ = io.WriteString(log, line+"\n") // an account never fails
	}
}

func (a *account) String() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	tail := a.tail[max(0, len(a.tail)-accountEnd):]
	gap := ""
	if left := a.total - len(a.head) - len(tail); left > 0 {
		gap = fmt.Sprintf("\n[%d bytes left out]\n", left)
	}
	return strings.ToValidUTF8(string(a.head)+gap+string(tail), "\uFFFD")
}
