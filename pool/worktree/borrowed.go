package worktree

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// A pre hook often borrows from the user's checkout: it links node_modules, or
// copies .env. Such files are extras and not work. They come and go with the
// snapshots, since a pre that runs again expects them to be gone.

// noteBorrowed drops from s what is no longer as pre left it, and after a pre adds what that borrowed.
func (w *tree) noteBorrowed(ctx context.Context, root string, s extras, now status, afterPre bool) error {
	for _, name := range s.names(borrowedLink) {
		if s[item{borrowedLink, name}] = w.outsideTarget(name); s[item{borrowedLink, name}] == "" {
			delete(s, item{borrowedLink, name})
		}
	}
	for _, name := range s.names(borrowedFile) {
		copied, _, _ := strings.Cut(s[item{borrowedFile, name}], " ")
		if sum := fileSum(filepath.Join(w.folder, name)); sum == "" || sum != copied && sum != w.Recopied[name] {
			delete(s, item{borrowedFile, name})
		}
	}
	if !afterPre {
		return nil
	}
	out := w.leftOut(s)
	candidates := slices.Clone(now.untracked)
	for _, entry := range now.entries {
		if entry.unstaged != '.' && entry.fileMode == linkMode {
			candidates = append(candidates, entry.path)
		}
	}
	for _, name := range slices.DeleteFunc(candidates, out.covers) {
		fromWorkdir := Origin{Prefix: w.prefix}.FromWorkdir(name)
		if target := w.outsideTarget(name); target != "" {
			s[item{borrowedLink, name}] = target
			w.warn("pre linked %s to outside the worktree, so it is left out of the work; use `worktree: {link: [%[1]s]}` instead", listFiles([]string{fromWorkdir}))
		} else if source, err := w.envSource(ctx, root, name); err != nil {
			return err
		} else if source != "" {
			s[item{borrowedFile, name}] = fileSum(filepath.Join(w.folder, name)) + " " + source
			w.warn("pre copied %s from your checkout, so it is left out of the work; use `worktree: {copy: [%[1]s]}` instead", listFiles([]string{fromWorkdir}))
		}
	}
	return nil
}

// outsideTarget returns the target of a link that leads out of the tree, and nothing for any other path.
func (w *tree) outsideTarget(name string) string {
	target, err := os.Readlink(filepath.Join(w.folder, name))
	if err != nil || !holdsFile(w.folder, name) {
		return ""
	}
	if !filepath.IsAbs(target) && filepath.IsLocal(path.Join(path.Dir(name), target)) {
		return ""
	}
	if resolved, err := filepath.EvalSymlinks(filepath.Join(w.folder, name)); err == nil && within(w.folder, resolved) {
		return ""
	}
	return target
}

// envSource returns the untracked .env* file of the user's that a new file is a copy of, if any.
func (w *tree) envSource(ctx context.Context, root, name string) (string, error) {
	if !strings.HasPrefix(path.Base(name), ".env") {
		return "", nil
	}
	sum := fileSum(filepath.Join(w.folder, name))
	for _, folder := range []string{path.Dir(name), w.prefix, "."} {
		list, _ := names(filepath.Join(root, folder))
		for _, base := range list {
			source := path.Join(folder, base)
			if sum == "" || !strings.HasPrefix(base, ".env") || fileSum(filepath.Join(root, source)) != sum {
				continue
			}
			tracked, err := checkout(root).withEnv("GIT_LITERAL_PATHSPECS=1").text(ctx, "ls-files", "--", source)
			if tracked == "" || err != nil {
				return source, err
			}
		}
	}
	return "", nil
}

// placeBorrowed makes what s says was borrowed. A .env file is copied again,
// since its secrets must not be stored in the repository.
func (w *tree) placeBorrowed(root string, s extras) error {
	w.Recopied = map[string]string{}
	for it, value := range s {
		if it.kind != borrowedLink && it.kind != borrowedFile {
			continue
		}
		full, parent := filepath.Join(w.folder, it.name), path.Dir(it.name)
		if err := makeFolder(w.folder, parent); err != nil {
			return err
		}
		_, source, _ := strings.Cut(value, " ")
		var err error
		switch source = filepath.Join(root, source); {
		case !holdsFolder(w.folder, parent):
		case it.kind == borrowedLink:
			if err = removeAll(full); err == nil {
				err = os.Symlink(value, full)
			}
		case !exists(full) && fileSum(source) != "":
			err = copyFile(source, full, 0o600)
			w.Recopied[it.name] = fileSum(full)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fileSum is the digest of a regular file, or of the one that a link leads to. It is empty for anything else.
func fileSum(path string) string {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return ""
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	sum := sha256.New()
	if _, err := io.Copy(sum, file); err != nil {
		return ""
	}
	return hex.EncodeToString(sum.Sum(nil))
}
