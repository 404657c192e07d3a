package worktree

// workingFolders is empty, since macOS tells only a C program where other processes work.
func workingFolders() map[int]string { return nil }
