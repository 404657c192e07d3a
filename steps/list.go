package steps

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/itemlist"
)

// ReadList reads the items of a list, each as strict JSON. A list is lines of
// text, NUL-separated names, NDJSON, a JSON or YAML array, or CSV or TSV with a
// header. They are told apart by the extension of name, or else by content.
// The warnings name a row of totals, and items that seem meant as paths but lead to no file.
func (f *Folder) ReadList(name string, r io.Reader) (items []json.RawMessage, warnings []string, err error) {
	data, err := io.ReadAll(io.LimitReader(r, defaultMaxOutput+1))
	if err == nil && len(data) > defaultMaxOutput {
		err = fmt.Errorf("it is larger than the limit of %d MiB", defaultMaxOutput>>20)
	}
	if err == nil {
		items, err = itemlist.Read(name, data, f.has)
	}
	if err != nil {
		return nil, nil, listError(name, err)
	}
	return items, append(totalsRow(items), f.strayPaths(items)...), nil
}

// totalsRow warns of a last row that a spreadsheet seems to have added to sum up the others.
func totalsRow(items []json.RawMessage) []string {
	if len(items) < 2 || items[len(items)-1][0] != '{' {
		return nil
	}
	for _, cell := range gjson.ParseBytes(items[len(items)-1]).ForEach {
		if slices.Contains([]string{"total", "totals", "grand total", "sum"}, strings.ToLower(strings.TrimSuffix(cell.Str, ":"))) {
			return []string{fmt.Sprintf("the list's last row starts with %q, and will be done as an item; if it is a row of totals, remove it", cell.Str)}
		} else if cell.String() != "" {
			break
		}
	}
	return nil
}

func (f *Folder) readListFile(path string) (items []json.RawMessage, warnings []string, err error) {
	file, err := os.Open(f.absolute(path))
	if err != nil {
		return nil, nil, listError(f.absolute(path), err)
	}
	defer file.Close()
	return f.ReadList(file.Name(), file)
}

func listError(name string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = plainFileError(pathErr.Err)
	}
	return fmt.Errorf("cannot read the list in %s: %w", name, err)
}

// pathColumn sorts the strings of a list, or of one column of its rows, by the files that they name.
type pathColumn struct {
	found int
	// fromRoot name files only when they start at the repository's root.
	fromRoot, missing []string
}

// strayPaths warns of the names that are no file, where most of those around them are.
func (f *Folder) strayPaths(items []json.RawMessage) (warnings []string) {
	// A column that misses this many more often than not holds no paths, so the rest of it is not looked up.
	const mostMisses = 100
	columns := map[string]*pathColumn{}
	note := func(key string, cell gjson.Result) {
		if cell.Type != gjson.String || cell.Str == "" {
			return
		}
		if columns[key] == nil {
			columns[key] = &pathColumn{}
		}
		switch column := columns[key]; {
		case len(column.missing) > column.found+len(column.fromRoot)+mostMisses:
		case f.has(cell.Str):
			column.found++
		case f.top != "" && f.top != f.dir && f.has(filepath.Join(f.top, cell.Str)):
			column.fromRoot = append(column.fromRoot, cell.Str)
		default:
			column.missing = append(column.missing, cell.Str)
		}
	}
	for _, item := range items {
		value := gjson.ParseBytes(item)
		if note("", value); value.IsObject() {
			for key, cell := range value.ForEach {
				note(key.Str, cell)
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(columns)) {
		if column := columns[key]; column.found+len(column.fromRoot) > len(column.missing) {
			warnings = slices.Concat(warnings,
				aboutPaths("the list has %s from the repository's root, but the work runs in a subfolder; run it from the root, or list paths from here, as git diff --relative does", column.fromRoot),
				aboutPaths("the list has %s with no file, which will be done all the same", column.missing))
		}
	}
	return warnings
}
