package worktree

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
)

// A FileStat counts the lines that a change adds to one file and removes from it.
type FileStat struct {
	Path                 string
	Added, Removed       int
	New, Deleted, Binary bool
	// From is the earlier path of a renamed file.
	From string
}

// eachDiff runs one diff-tree over all the spans, and gives visit the output
// for each, in records that keep their last byte, end. It skips the spans that
// are empty or whose commits git has lost.
func (r *repository) eachDiff(ctx context.Context, spans []Span, end byte, flags []string, visit func(span int, record []byte) error) error {
	var ids []string
	for _, s := range spans {
		ids = append(ids, s.From, s.Tip)
	}
	present, err := r.presentCommits(ctx, ids)
	if err != nil {
		return err
	}
	var input strings.Builder
	var asked []int
	for i, s := range spans {
		if present[s.From] != "" && present[s.Tip] != "" && s.From != s.Tip {
			input.WriteString(s.Tip + " " + s.From + "\n")
			asked = append(asked, i)
		}
	}
	if len(asked) == 0 {
		return nil
	}
	ctx, stop := context.WithCancel(ctx)
	reader, writer := io.Pipe()
	done := make(chan struct{})
	defer func() { stop(); reader.Close(); <-done }()
	go func() {
		defer close(done)
		g := r.git.fed(input.String()).withConfig("core.quotePath=false", "diff.suppressBlankEmpty=false")
		// The marker starts with a slash, as no path and no line of a patch does.
		writer.CloseWithError(g.stream(ctx, writer, append([]string{"diff-tree", "--stdin", "--always", "--format=tformat:/", "-r",
			"--no-color", "--no-ext-diff", "--no-textconv", "--ignore-submodules=none"}, flags...)...))
	}()
	records, at, first := bufio.NewReaderSize(reader, 64<<10), -1, false
	for {
		record, err := records.ReadBytes(end)
		switch {
		case errors.Is(err, io.EOF) && at == len(asked)-1:
			return nil
		case errors.Is(err, io.EOF):
			return errors.New("git diff-tree did not answer for every commit: check the repository with `git fsck`")
		case err != nil:
			return err
		case len(record) == 2 && record[0] == '/':
			at, first = at+1, true
			continue
		case first: // a line break follows the marker
			record, first = bytes.TrimPrefix(record, []byte("\n")), false
		}
		if len(record) > 0 && at >= 0 && at < len(asked) {
			if err := visit(asked[at], record); err != nil {
				return err
			}
		}
	}
}

// diffRecords returns, for each span, the output of diff-tree -z.
func (r *repository) diffRecords(ctx context.Context, spans []Span, flags ...string) ([][]string, error) {
	records := make([][]string, len(spans))
	return records, r.eachDiff(ctx, spans, 0, append(flags, "-z"), func(i int, record []byte) error {
		records[i] = append(records[i], string(record[:len(record)-1]))
		return nil
	})
}

// Stats lists the files that each span changes.
func (t *Trees) Stats(ctx context.Context, spans []Span) ([][]FileStat, error) {
	r, err := t.repository(ctx)
	if err != nil {
		return nil, err
	}
	records, err := r.diffRecords(ctx, spans, "--raw", "--numstat", "--find-renames", "-l1000")
	stats := make([][]FileStat, len(spans))
	for i := range records {
		stats[i] = parseFileStats(records[i])
	}
	return stats, err
}

// parseFileStats reads raw records, and then the numstat records of the same files.
func parseFileStats(records []string) (files []FileStat) {
	for len(records) >= 2 && strings.HasPrefix(records[0], ":") {
		kind := records[0][strings.LastIndexByte(records[0], ' ')+1:]
		file := FileStat{Path: records[1], New: kind == "A", Deleted: kind == "D"}
		if records = records[2:]; strings.HasPrefix(kind, "R") && len(records) > 0 {
			file.From, file.Path, records = file.Path, records[0], records[1:]
		}
		files = append(files, file)
	}
	for i := 0; i < len(files) && len(records) > 0; i++ {
		added, rest, _ := strings.Cut(records[0], "\t")
		removed, path, _ := strings.Cut(rest, "\t")
		files[i].Binary = added == "-"
		files[i].Added, _ = strconv.Atoi(added)
		files[i].Removed, _ = strconv.Atoi(removed)
		if records = records[1:]; path == "" { // the two paths of a rename follow
			records = records[min(2, len(records)):]
		}
	}
	return files
}

// Patches gives visit each line of the spans' unified diffs, in order.
func (t *Trees) Patches(ctx context.Context, spans []Span, visit func(span int, line []byte) error) error {
	r, err := t.repository(ctx)
	if err != nil {
		return err
	}
	return r.eachDiff(ctx, spans, '\n', []string{"--patch", "--find-renames", "-l1000", "--indent-heuristic"}, visit)
}

// Adding reports for which spans holds is true of the patch, which shows binary files as text.
func (t *Trees) Adding(ctx context.Context, spans []Span, holds func(patch string) bool) ([]bool, error) {
	r, err := t.repository(ctx)
	if err != nil {
		return nil, err
	}
	found := make([]bool, len(spans))
	var patch strings.Builder
	var owner int
	test := func() {
		if patch.Len() > 0 {
			found[owner] = found[owner] || holds(patch.String())
			patch.Reset()
		}
	}
	flags := []string{"--patch", "--unified=0", "--text", "--irreversible-delete", "--find-renames", "-l1000"}
	err = r.eachDiff(ctx, spans, '\n', flags, func(i int, line []byte) error {
		// Testing a file at a time bounds the memory.
		if bytes.HasPrefix(line, []byte("diff ")) {
			test()
		}
		owner = i
		patch.Write(line)
		if id, pointer := bytes.CutPrefix(line, []byte("+oid sha256:")); pointer && !found[i] {
			found[i] = r.lfsHolds(string(bytes.TrimSpace(id)), holds)
		}
		return nil
	})
	test()
	return found, err
}

// lfsHolds reports whether holds is true of any part of a file that Git LFS stores, taken as added lines.
func (r *repository) lfsHolds(id string, holds func(patch string) bool) bool {
	const partSize, overlap = 4 << 20, 64 << 10
	if !objectID.MatchString(id) {
		return false
	}
	file, err := os.Open(r.path("lfs", "objects", id[:2], id[2:4], id))
	if err != nil {
		return false
	}
	defer file.Close()
	size := int64(partSize)
	if info, err := file.Stat(); err == nil {
		size = min(size, info.Size()+1) // one more, so that the first read meets the end
	}
	part := make([]byte, size)
	for at := int64(0); err == nil; at += partSize - overlap {
		var n int
		if n, err = file.ReadAt(part, at); holds(asAddedLines(string(part[:n]))) {
			return true
		}
	}
	return false
}

// Adds reports whether holds is true of the patch of a change, or of any one
// of its commits or their messages. It leaves out uncommitted work.
func (t *Trees) Adds(ctx context.Context, c Change, holds func(patch string) bool) (bool, error) {
	r, err := t.repository(ctx)
	if err != nil {
		return false, err
	}
	work := Work{Span: Span{c.From.headCommit(), c.To.headCommit()}}
	if work.Commits, err = r.listCommits(ctx, work.Tip, "^"+work.From); err != nil {
		return false, err
	}
	if holds(work.MessagePatch()) {
		return true, nil
	}
	found, err := t.Adding(ctx, work.Spans(), holds)
	return slices.Contains(found, true), err
}

// MessagePatch returns the commits' messages as the added lines of a patch.
func (w Work) MessagePatch() string {
	var patch strings.Builder
	for _, c := range w.Commits {
		patch.WriteString(asAddedLines(c.Message))
	}
	return patch.String()
}

func asAddedLines(text string) string { return "+" + strings.ReplaceAll(text, "\n", "\n+") + "\n" }

// Spans returns the whole change, and that of each commit if there are several.
func (w Work) Spans() []Span {
	spans := []Span{w.Span}
	if len(w.Commits) > 1 {
		for _, c := range w.Commits {
			spans = append(spans, c.Span())
		}
	}
	return spans
}
