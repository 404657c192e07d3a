package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/steps"
)

// findItems sets where the job's items come from, and refuses a job that has none.
func (j *eachJob) findItems(c *cli.Context, folder *steps.Folder) error {
	from := c.String("from")
	if from == "-" || c.Args().First() == "-" {
		_, err := j.readList(c, folder, "stdin", os.Stdin)
		return err
	}
	if from == "" {
		return j.useGlobs(c, folder)
	}
	file, err := os.Open(from)
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("--from: there is no file %q", from)
	} else if err != nil {
		return fmt.Errorf("--from: %w", err)
	}
	defer file.Close()
	items, err := j.readList(c, folder, from, file)
	if err != nil {
		return err
	}
	// The config names the file if reading it again gives these very items, which a pipe cannot.
	same := slices.EqualFunc(items, j.Items, slices.Equal[json.RawMessage])
	if info, err := os.Lstat(from); err == nil && info.Mode().IsRegular() && same && !c.IsSet("workdir") && !strings.Contains(from, "${{") {
		j.File, j.Items, j.listWarnings = from, nil, nil
	}
	return nil
}

// readList makes a list the job's items, and returns it as it was written.
func (j *eachJob) readList(c *cli.Context, folder *steps.Folder, name string, r io.Reader) (items []json.RawMessage, err error) {
	if items, j.listWarnings, err = folder.ReadList(name, r); err != nil {
		return nil, err
	}
	return items, j.useList(c, folder, items)
}

func (j *eachJob) useGlobs(c *cli.Context, folder *steps.Folder) error {
	for _, operand := range c.Args().Slice() {
		// The shell may have expanded a glob to a name such as [id].js, which is no pattern.
		if _, exists := folder.Path(operand); exists {
			operand = steps.EscapeGlob(operand)
		} else if !strings.ContainsAny(operand, `*?[{\`) {
			return fmt.Errorf("there is no file %q; to give items that are not files, list them on stdin or with --from", operand)
		}
		j.Globs = append(j.Globs, operand)
	}
	paths, warnings, err := folder.Glob(c.Context, j.Globs)
	if err == nil && j.Worktree {
		var more []string
		paths, more, err = folder.InWorktrees(c.Context, paths, j.Tree)
		warnings = append(warnings, more...)
	}
	if err != nil {
		return err
	}
	// Otherwise the run gives the warnings, when it lists the files itself.
	if len(paths) == 0 {
		return noItems(warnings)
	}
	j.usePaths(paths)
	return nil
}

// useList gives paths their usual spelling, and drops repeats and the paths that no worktree would hold.
func (j *eachJob) useList(c *cli.Context, folder *steps.Folder, items []json.RawMessage) error {
	var paths, warnings []string
	pathOf, seen := map[string]string{}, map[string]bool{}
	for _, item := range items {
		if name := gjson.ParseBytes(item); name.Type == gjson.String {
			if path, exists := folder.Path(name.Str); exists {
				item = jsonString(path, item)
				pathOf[string(item)] = path
			}
		} else if name.IsObject() && j.Worktree {
			item = withRelativePaths(folder, name)
		}
		if !seen[string(item)] {
			seen[string(item)], j.Items = true, append(j.Items, item)
			if path := pathOf[string(item)]; path != "" {
				paths = append(paths, path)
			}
		}
	}
	if repeats := len(items) - len(j.Items); repeats > 0 {
		warnings = append(warnings, "left out "+human.Count(repeats, "repeated item"))
	}
	if j.Worktree && len(paths) > 0 {
		kept, more, err := folder.InWorktrees(c.Context, paths, j.Tree)
		if err != nil {
			return err
		}
		paths, warnings = kept, append(warnings, more...)
		isKept := map[string]bool{"": true}
		for _, path := range kept {
			isKept[path] = true
		}
		j.Items = slices.DeleteFunc(j.Items, func(item json.RawMessage) bool { return !isKept[pathOf[string(item)]] })
	}
	if len(j.Items) == 0 {
		return noItems(warnings)
	}
	warnOfAll(warnings)
	j.usePaths(paths)
	return nil
}

// withRelativePaths makes a row's absolute paths into the repository name the worktree's copies.
func withRelativePaths(folder *steps.Folder, row gjson.Result) (item json.RawMessage) {
	copied := 0
	row.ForEach(func(_, cell gjson.Result) bool {
		if filepath.IsAbs(cell.Str) {
			if path, exists := folder.Path(cell.Str); exists && !filepath.IsAbs(path) {
				item = gjson.AppendJSONString(append(item, row.Raw[copied:cell.Index]...), path)
				copied = cell.Index + len(cell.Raw)
			}
		}
		return true
	})
	return append(item, row.Raw[copied:]...)
}

// jsonString is text as JSON, spelled as in written if that holds the same text.
func jsonString(text string, written json.RawMessage) json.RawMessage {
	if gjson.ParseBytes(written).Str == text {
		return written
	}
	return gjson.AppendJSONString(nil, text)
}

// usePaths turns the cache on. A path outside the working folder's checkout
// turns it off, since a change to that file would not be seen.
func (j *eachJob) usePaths(paths []string) {
	outside := slices.IndexFunc(paths, func(path string) bool { return filepath.IsAbs(path) || !j.Worktree && !filepath.IsLocal(path) })
	if outside >= 0 && j.Worktree {
		warn(fmt.Sprintf("%q is outside the repository, so changes to it are made directly, and no retry undoes them", paths[outside]))
	}
	j.Cache = len(paths) > 0 && outside < 0
}

func warnOfAll(warnings []string) {
	for _, warning := range warnings {
		warn(warning)
	}
}

func noItems(reasons []string) error {
	if len(reasons) == 0 {
		return errors.New("there are no items: the list is empty")
	}
	return errors.New("there are no items: " + strings.Join(reasons, "; "))
}

// copyUncommittedPrograms brings scripts such as ./check.sh into the worktrees, if they are not committed.
// It warns of those that are committed in an older form.
func (j *eachJob) copyUncommittedPrograms(c *cli.Context, folder *steps.Folder, dir string) error {
	if !j.Worktree {
		return nil
	}
	// The items play no part in this, and a long list of them is slow to load.
	bare := *j
	bare.Globs, bare.File, bare.Items = []string{"*"}, "", nil
	_, w, err := bare.load()
	if err != nil {
		return err
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return err
	}
	scripts := append([]string{j.Run, j.Setup}, j.Gates...)
	for _, agent := range j.Agents {
		scripts = append(scripts, agent.Script)
	}
	for _, script := range scripts {
		for _, program := range w.In(dir).Programs(script) {
			path, exists := folder.Path(program)
			// An absolute path reaches the file in the checkout, which needs no copy.
			if !exists || strings.Contains(script, program) || strings.Contains(script, "BARNUM_CONFIG_DIR") {
				continue
			}
			kept, outdated, err := folder.InWorktrees(c.Context, []string{path}, j.Tree)
			if err != nil {
				return err
			}
			if len(kept) > 0 {
				warnOfAll(outdated)
				continue
			}
			// An ignored program, as in node_modules, is for --link or --setup to bring.
			if listed, _, _ := folder.Glob(c.Context, []string{steps.EscapeGlob(path)}); len(listed) > 0 {
				j.Tree.Copy = append(j.Tree.Copy, steps.EscapeGlob(path))
			}
		}
	}
	return nil
}
