package tree

import (
	"bytes"
	"cmp"
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/barnum/barnum/steps/internal/json5"
)

// Parse reads clean text as YAML if its file is named so, and else by its looks.
func Parse(file string, src []byte) (*Node, *Problem) {
	trimmed := bytes.TrimSpace(src)
	if len(trimmed) == 0 {
		return nil, problemAt(file, 0, "it is empty")
	}
	extension := strings.ToLower(filepath.Ext(file))
	if extension == ".yaml" || extension == ".yml" || !slices.Contains([]byte("{[/"), trimmed[0]) {
		return parseYAML(file, src)
	}
	root, problem := ParseJSON5(file, src)
	// YAML folds a line break in a string, so over several lines it could
	// take broken JSON for something that was never meant.
	if problem != nil && !strings.HasPrefix(extension, ".json") && !bytes.Contains(trimmed, []byte("\n")) {
		if root, yamlProblem := parseYAML(file, src); yamlProblem == nil && root.Kind != String {
			return root, nil
		}
	}
	return root, problem
}

// ParseJSON5 reads one JSON5 value.
func ParseJSON5(file string, src []byte) (*Node, *Problem) {
	strict, dropped, syntax := json5.KeepLines(src)
	if syntax != nil {
		return nil, problemAt(file, syntax.Line(src), "not valid JSON5: "+syntax.Message)
	}
	r := jsonReader{file: file, src: strict, decoder: json.NewDecoder(bytes.NewReader(strict)), line: 1}
	r.backslashes = backslashFinder{src: src, dropped: dropped, line: 1}
	r.decoder.UseNumber()
	root, err := r.node()
	if err != nil {
		return nil, problemAt(file, r.line, "not valid JSON5: "+err.Error())
	}
	return root, nil
}

type jsonReader struct {
	file        string
	src         []byte
	decoder     *json.Decoder
	at, line    int
	backslashes backslashFinder
}

// backslashFinder hands out a document's dropped backslashes, in order.
type backslashFinder struct {
	src      []byte
	dropped  []json5.Dropped
	at, line int
}

// upTo passes those before an offset in the strict JSON, and gives the first.
func (f *backslashFinder) upTo(out int) (first *lostBackslash) {
	for ; len(f.dropped) > 0 && f.dropped[0].Out < out; f.dropped = f.dropped[1:] {
		if offset := f.dropped[0].Offset; first == nil {
			f.at, f.line = offset, f.line+bytes.Count(f.src[f.at:offset], []byte("\n"))
			before, _ := utf8.DecodeRune(f.src[offset+1:])
			first = &lostBackslash{f.line, before}
		}
	}
	return first
}

// token also returns the token's text, and moves line on to it.
func (r *jsonReader) token() (json.Token, []byte, error) {
	token, err := r.decoder.Token()
	passed := r.src[r.at:r.decoder.InputOffset()]
	r.at += len(passed)
	r.line += bytes.Count(passed, []byte("\n"))
	return token, bytes.TrimLeft(passed, ",:\n"), err
}

func (r *jsonReader) node() (*Node, error) {
	token, raw, err := r.token()
	if err != nil {
		return nil, err
	}
	n := &Node{File: r.file, Line: r.line, raw: string(raw), lostBackslash: r.backslashes.upTo(r.at)}
	n.Text = n.raw
	switch token := token.(type) {
	case json.Delim:
		n.Kind, n.Text = Array, ""
		if token == '{' {
			n.Kind = Object
		}
		return n, r.children(n)
	case string:
		n.Kind, n.Text = String, token
	case json.Number:
		n.Kind = Number
	case bool:
		n.Kind = Bool
	default:
		n.Kind = Null
	}
	return n, nil
}

func (r *jsonReader) children(n *Node) error {
	for r.decoder.More() {
		var key *Node
		var err error
		if n.Kind == Object {
			if key, err = r.node(); err != nil {
				return err
			}
		}
		child, err := r.node()
		if err != nil {
			return err
		}
		if key != nil {
			child.Key, child.Line, child.lostBackslash = key.Text, key.Line, cmp.Or(key.lostBackslash, child.lostBackslash)
		}
		n.add(child)
	}
	_, _, err := r.token()
	return err
}
