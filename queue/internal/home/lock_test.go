package home

import (
	"errors"
	"fmt"
	"math"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

func TestALockThatOutlivesItsHolderIsWaitedFor(t *testing.T) {
	for pid, wantHeld := range map[int]bool{os.Getpid(): true, math.MaxInt32: false} {
		synctest.Test(t, func(t *testing.T) {
			run := Run(t.TempDir())
			first, err := run.Lock()
			if err != nil {
				t.Fatal(err)
			}
			if err := os.WriteFile(run.Path(lockName), fmt.Appendf(nil, `{"pid":%d}`, pid), 0o600); err != nil {
				t.Fatal(err)
			}
			time.AfterFunc(time.Second, first.Release)
			second, err := run.Lock()
			if _, held := errors.AsType[*HeldError](err); held != wantHeld || !held && err != nil {
				t.Errorf("with the lock in the name of process %d: %v", pid, err)
			}
			if err == nil {
				second.Release()
			}
			time.Sleep(2 * time.Second)
		})
	}
}
