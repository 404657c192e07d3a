package capacity

import "golang.org/x/sys/unix"

func freeProcesses() int {
	ours, _ := unix.SysctlKinfoProcSlice("kern.proc.ruid", unix.Getuid())
	return softLimit(unix.RLIMIT_NPROC) - len(ours)
}
