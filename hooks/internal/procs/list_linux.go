package procs

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// tick is the unit of the times in /proc.
const tick = 10 * time.Millisecond

// Clock is the time, in nanoseconds, on the clock that dates processes.
func Clock() int64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now)
	return now.Nano()
}

// PipeID identifies a pipe among the open files of other processes.
func PipeID(fd int) uint64 {
	var stat syscall.Stat_t
	_ = syscall.Fstat(fd, &stat)
	return stat.Ino
}

// epoch names the span in which Clock and process ids keep their meaning.
func epoch() string {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	space, _ := os.Readlink("/proc/self/ns/pid")
	return strings.TrimSpace(string(boot)) + space
}

// Exited reports that a child has exited, without collecting its status.
func Exited(pid int) bool {
	var info unix.Siginfo
	err := unix.Waitid(unix.P_PID, pid, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil)
	return errors.Is(err, unix.ECHILD) || err == nil && info.Signo != 0
}

func procEntries() ([]string, error) {
	dir, err := os.Open("/proc")
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return dir.Readdirnames(-1)
}

// AnyTagged reports that some process may carry one of the tags. It reads only
// environments, which is much quicker than a full list.
func AnyTagged(tags []string) bool {
	settled, buffer := map[string]bool{}, new(bytes.Buffer)
	// Later passes catch a process that was in the middle of exec, or whose parent
	// forked it and exited during the pass before.
	for range 3 {
		names, err := procEntries()
		if err != nil {
			return true
		}
		for _, name := range names {
			if name[0] > '9' || settled[name] {
				continue
			}
			buffer.Reset()
			fd, err := unix.Open("/proc/"+name+"/environ", unix.O_RDONLY|unix.O_CLOEXEC, 0)
			if err == nil {
				_, _ = buffer.ReadFrom(rawFile(fd))
				_ = unix.Close(fd)
			}
			if errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) || shareTag(tagsIn(buffer.Bytes()), tags) {
				return true
			}
			settled[name] = err != nil || buffer.Len() > 0
		}
	}
	return false
}

// rawFile reads a descriptor without the system calls that an os.File makes to set itself up.
type rawFile int

func (f rawFile) Read(p []byte) (int, error) {
	if n, _ := unix.Read(int(f), p); n > 0 {
		return n, nil
	}
	return 0, io.EOF
}

func list() ([]process, error) {
	names, err := procEntries()
	if err != nil {
		return nil, err
	}
	var all []process
	for _, name := range names {
		pid, err := strconv.Atoi(name)
		if err != nil {
			continue
		}
		p, err := describe(pid, "/proc/"+name)
		switch {
		case err == nil:
			all = append(all, p)
		case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
			return nil, err
		}
	}
	if len(all) == 0 {
		return nil, fs.ErrNotExist
	}
	return all, nil
}

func describe(pid int, dir string) (process, error) {
	stat, err := os.ReadFile(dir + "/stat")
	if err != nil {
		return process{}, err
	}
	// The fields follow the program's name, which may hold anything.
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) < 20 {
		return process{}, fs.ErrNotExist
	}
	const state, parent, session, threads, started = 0, 1, 3, 17, 19
	p := process{pid: pid, zombie: (fields[state] == "Z" || fields[state] == "X") && fields[threads] <= "1"}
	p.stopped = fields[state] == "T"
	p.parent, _ = strconv.Atoi(fields[parent])
	p.session, _ = strconv.Atoi(fields[session])
	ticks, _ := strconv.ParseInt(fields[started], 10, 64)
	p.began = ticks * int64(tick)
	if p.zombie || p.session == 0 && p.parent <= 2 {
		return p, nil
	}
	environment, _ := os.ReadFile(dir + "/environ")
	p.tags = tagsIn(environment)
	target, _ := os.Readlink(dir + "/fd/1")
	if inode, ok := strings.CutPrefix(target, "pipe:["); ok {
		p.pipe, _ = strconv.ParseUint(strings.TrimSuffix(inode, "]"), 10, 64)
	}
	return p, nil
}
