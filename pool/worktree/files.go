package worktree

import (
	"crypto/sha1" //nolint:gosec // git's object ids
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"
)

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// isFolder is false for a symlink to a folder.
func isFolder(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.IsDir()
}

// holdsFile reports whether git could add name: a file or symlink with no symlink above it.
func holdsFile(root, name string) bool {
	info, err := os.Lstat(filepath.Join(root, name))
	if err != nil || !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeSymlink {
		return false
	}
	return holdsFolder(root, path.Dir(name))
}

// holdsFolder reports whether name is a folder that is reached without a symlink.
func holdsFolder(root, name string) bool {
	for ; name != "."; name = path.Dir(name) {
		if !isFolder(filepath.Join(root, name)) {
			return false
		}
	}
	return true
}

// readSmall returns a regular file's text, and nothing for anything else.
func readSmall(path string) string {
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() || info.Size() > 1<<16 {
		return ""
	}
	data, _ := os.ReadFile(path)
	return string(data)
}

// isBlob reports whether git would give that id to the content.
func isBlob(id string, content io.Reader, size int64) bool {
	sum := sha256.New()
	if len(id) == 2*sha1.Size {
		sum = sha1.New() //nolint:gosec // git's object ids
	}
	fmt.Fprintf(sum, "blob %d\x00", size)
	_, err := io.CopyN(sum, content, size)
	return err == nil && hex.EncodeToString(sum.Sum(nil)) == id
}

// replaceFile puts text at path in one step, whatever is there.
func replaceFile(path, text string) error {
	if text != "" && readSmall(path) == text {
		return nil
	}
	draft := path + ".barnum-draft"
	if err := removeAll(draft); err != nil {
		return err
	}
	if err := os.WriteFile(draft, []byte(text), 0o666); err != nil {
		os.Remove(draft)
		return err
	}
	if isFolder(path) {
		if err := removeAll(path); err != nil {
			return err
		}
	}
	return os.Rename(draft, path)
}

// replaceDurably is replaceFile for a file that must be whole after a power cut.
func replaceDurably(path string, data []byte, perm fs.FileMode) error {
	draft := path + ".barnum-draft"
	if err := errors.Join(removeAll(draft), os.WriteFile(draft, data, perm), flush(draft, (*os.File).Sync)); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	return syncUnder(filepath.Dir(path))
}

// copyFile makes a new file, and so never writes through a link.
func copyFile(from, to string, perm fs.FileMode) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	if perm&0o111 != 0 {
		// A process that is forked meanwhile would hold the file open, and it could not be run.
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
	}
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	if err = errors.Join(err, target.Close()); err != nil {
		os.Remove(to)
	}
	return err
}

// removeAll also removes read-only folders. It follows no symlink.
func removeAll(paths ...string) error {
	for _, path := range paths {
		if os.RemoveAll(path) == nil {
			continue
		}
		makeWritable(path)
		if err := os.RemoveAll(path); err != nil {
			return err
		}
	}
	return nil
}

// makeWritable opens up every folder that it can; the next step reports the rest.
func makeWritable(root string) {
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			if info, err := entry.Info(); err == nil && info.Mode().Perm()&0o700 != 0o700 {
				_ = os.Chmod(path, info.Mode()|0o700)
			}
		}
		return nil
	})
}

// names lists a folder, which may be missing.
func names(folder string) ([]string, error) {
	entries, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil, nil
	}
	var list []string
	for _, entry := range entries {
		list = append(list, entry.Name())
	}
	return list, err
}

// syncUnder flushes those of the named files that exist, and the folders from them up to root.
func syncUnder(root string, files ...string) error {
	done := map[string]bool{".": true}
	for _, name := range files {
		for ; !done[name]; name = path.Dir(name) {
			done[name] = true
			// Plain fsync: on macOS File.Sync also empties the drive's cache, and once is enough.
			err := flush(filepath.Join(root, name), func(f *os.File) error { return syscall.Fsync(int(f.Fd())) })
			if err != nil {
				return err
			}
		}
	}
	return flush(root, (*os.File).Sync)
}

func flush(path string, sync func(*os.File) error) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	err = sync(file)
	for errors.Is(err, syscall.EINTR) {
		err = sync(file)
	}
	// Some file systems cannot sync a folder.
	if err != nil && !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return &fs.PathError{Op: "sync", Path: path, Err: err}
	}
	return nil
}
