//go:build linux && cgo

package main

import (
	"os"

	"golang.org/x/sys/unix"
)

// Under ulimit -v, the 64 MiB that glibc reserves for each thread would leave no
// room for the heap. It reads this setting only at the start, so we start again.
func init() {
	const setting, ample = "MALLOC_ARENA_MAX", 64 << 30
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_AS, &limit) != nil || limit.Cur >= ample || os.Getenv(setting) != "" {
		return
	}
	if self, err := os.Executable(); err == nil {
		_ = unix.Exec(self, os.Args, append([]string{setting + "=1"}, os.Environ()...)) // else it may still fit
	}
}
