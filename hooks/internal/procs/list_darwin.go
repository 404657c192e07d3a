package procs

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// These are SSTOP and SZOMB.
const stoppedState, zombieState = 4, 5

// Clock is the time, in nanoseconds, on the clock that dates processes.
func Clock() int64 { return time.Now().UnixNano() }

// PipeID is zero: the open files of other processes are out of reach.
func PipeID(int) uint64 { return 0 }

// epoch names the span in which Clock and process ids keep their meaning.
func epoch() string {
	boot, _ := unix.Sysctl("kern.bootsessionuuid")
	return boot
}

func list() ([]process, error) {
	table, err := unix.SysctlKinfoProcSlice("kern.proc.all")
	if err != nil {
		return nil, err
	}
	all := make([]process, 0, len(table))
	for i := range table {
		entry := &table[i]
		p := process{
			pid:     int(entry.Proc.P_pid),
			parent:  int(entry.Eproc.Ppid),
			began:   entry.Proc.P_starttime.Nano(),
			zombie:  entry.Proc.P_stat == zombieState,
			stopped: entry.Proc.P_stat == stoppedState,
		}
		if p.pid > 1 && !p.zombie {
			p.session, _ = unix.Getsid(p.pid)
			arguments, _ := unix.SysctlRaw("kern.procargs2", p.pid)
			p.tags = tagsIn(arguments)
		}
		all = append(all, p)
	}
	return all, nil
}

// Exited reports that a child has exited, without collecting its status.
func Exited(pid int) bool {
	if entry, err := unix.SysctlKinfoProc("kern.proc.pid", pid); err == nil {
		return entry.Proc.P_stat == zombieState
	}
	return unix.Kill(pid, 0) == unix.ESRCH
}

// AnyTagged reports that some process may carry one of the tags.
func AnyTagged(tags []string) bool {
	all, err := snapshot()
	return err != nil || slices.ContainsFunc(all, func(p process) bool { return shareTag(p.tags, tags) })
}
