package worktree

import (
	"os"
	"strconv"
)

// workingFolders returns the current folder of each process that we may look at, by its id.
func workingFolders() map[int]string {
	list, _ := names("/proc")
	folders := map[int]string{}
	for _, name := range list {
		if pid, err := strconv.Atoi(name); err == nil {
			if folder, err := os.Readlink("/proc/" + name + "/cwd"); err == nil {
				folders[pid] = folder
			}
		}
	}
	return folders
}
