package capacity

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

func freeProcesses() int {
	groups, _ := os.ReadFile("/proc/self/cgroup")
	return min(freeForUser(), freeInCgroups("/sys/fs/cgroup", string(groups)))
}

// freeForUser applies ulimit -u, which counts all the user's threads and does not bind root.
func freeForUser() int {
	limit, uid := softLimit(unix.RLIMIT_NPROC), unix.Getuid()
	if uid == 0 {
		return unlimited
	}
	// Counting takes a millisecond or more, and would change nothing.
	if limit > 4*plenty {
		return limit
	}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		var tasks unix.Stat_t
		if _, err := strconv.Atoi(entry.Name()); err == nil && unix.Stat("/proc/"+entry.Name()+"/task", &tasks) == nil && int(tasks.Uid) == uid {
			// A folder has two links, and one more for each folder inside it.
			limit -= int(tasks.Nlink) - 2
		}
	}
	return limit
}

// freeInCgroups applies the pids limit of our control group and of those above it.
func freeInCgroups(mount, groups string) int {
	free := unlimited
	for line := range strings.Lines(groups) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || fields[1] != "" && fields[1] != "pids" {
			continue
		}
		for group := filepath.Join("/", fields[2]); ; group = filepath.Dir(group) {
			if limit, ok := readNumber(filepath.Join(mount, fields[1], group, "pids.max")); ok {
				used, _ := readNumber(filepath.Join(mount, fields[1], group, "pids.current"))
				free = min(free, limit-used)
			}
			if group == "/" {
				break
			}
		}
	}
	return free
}

func readNumber(path string) (int, bool) {
	text, _ := os.ReadFile(path)
	n, err := strconv.Atoi(strings.TrimSpace(string(text)))
	return n, err == nil
}
