// Package itemlist reads a list of items as people and programs save one.
package itemlist

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/json5"
	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// Read gives each item as strict JSON. The format is known by the extension of
// name, which may be empty, or else by the content. IsFile tells the names of
// existing files, which are taken as they stand where text could be read in two ways.
func Read(name string, data []byte, isFile func(string) bool) ([]json.RawMessage, error) {
	if err := refuseBinary(data); err != nil {
		return nil, err
	}
	extension := strings.ToLower(filepath.Ext(name))
	if isNULSeparated(data) && !structured[extension] {
		return nulSeparated(data)
	}
	data, err := text.Clean(data)
	if err != nil {
		return nil, err
	}
	// Joined files leave byte order marks at the start of lines, and DOS programs end with Ctrl-Z.
	source := strings.TrimRight(strings.ReplaceAll(string(data), "\n\uFEFF", "\n"), "\x1a")
	if fenced := fencedBlock().FindStringSubmatch(source); fenced != nil {
		source = "\n" + fenced[1]
	}
	if strings.TrimSpace(source) == "" {
		return nil, nil
	}
	switch extension {
	case ".txt", ".text", ".list", ".lst":
		return textFile(source, isFile)
	case ".csv":
		return tableFile(source, ',', isFile)
	case ".tsv", ".tab":
		return tableFile(source, '\t', isFile)
	case ".yaml", ".yml":
		return yamlArray(source)
	case ".ndjson", ".jsonl":
		// One array of objects is a JSON file under the wrong name, rather than one row.
		if items, err := jsonFile(source); err != nil || len(items) == 0 || items[0][0] == '{' {
			return items, err
		}
		return jsonValues(source)
	case ".json", ".json5", ".jsonc":
		return jsonFile(source)
	}
	return byContent(source, isFile)
}

// fencedBlock matches a list that was copied from a chat with its Markdown fence.
var fencedBlock = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile("(?s)^\\s*```\\w*\n(.*\n)```\\s*$") })

// colourCode matches what a program such as git grep --color=always puts around a name.
var colourCode = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\x1b\[[0-9;]*[mK]`) })

var structured = map[string]bool{".csv": true, ".tsv": true, ".json": true, ".ndjson": true, ".jsonl": true, ".yaml": true, ".yml": true}

func refuseBinary(data []byte) error {
	for _, format := range []struct{ start, what string }{
		{"PK\x03\x04", "a workbook or a zip archive; save the sheet as CSV"},
		{"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"},
		{"\x1f\x8b", "compressed; unpack it with gunzip"},
		{`{\rtf`, "rich text; save it as plain text"},
	} {
		if bytes.HasPrefix(data, []byte(format.start)) {
			return errors.New("it is " + format.what)
		}
	}
	return nil
}

// isNULSeparated tells the output of find -print0 from UTF-16 and UTF-32, which
// have a byte order mark, or else a zero byte in most characters.
func isNULSeparated(data []byte) bool {
	zeros := bytes.Count(data, []byte{0})
	marked := bytes.HasPrefix(data, []byte("\xff\xfe")) || bytes.HasPrefix(data, []byte("\xfe\xff")) || bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff"))
	// Lines of text with a stray zero byte are damaged, and no list of names.
	stray := bytes.Contains(data, []byte("\n")) && !bytes.HasSuffix(bytes.TrimSuffix(data, []byte("\n")), []byte{0})
	if zeros == 0 || marked || stray {
		return false
	}
	// Names of one letter look like UTF-16 too, but nobody lists these characters alone.
	for _, c := range []byte("\n./[") {
		if 4*zeros > len(data) && bytes.Contains(data, []byte{0, c, 0}) {
			return false
		}
	}
	return !bytes.HasPrefix(data, []byte{0}) || 4*zeros <= len(data)
}

func nulSeparated(data []byte) (items []json.RawMessage, err error) {
	for name := range strings.SplitSeq(strings.TrimSuffix(string(data), "\x00\n"), "\x00") {
		if !utf8.ValidString(name) {
			return nil, notUTF8(name)
		}
		if name != "" {
			items = append(items, text.Quote(name))
		}
	}
	return items, nil
}

func notUTF8(name string) error {
	const longest = 200
	return fmt.Errorf("the name %q is not UTF-8, so no task can hold it; rename the file, or leave it out", name[:min(len(name), longest)])
}

// startsAsJSON tells JSON from file names such as [id].js and {{project}}/a.py.
var startsAsJSON = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^\s*(\[\s*($|["'\[]\s*[^\pL.]|["'{])|\[[ \t]*\n|\{\s*($|["'}]|\w+\s*:))`)
})

var startsAsYAML = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(\s*#.*\n)*\s*(%YAML|---\s|-\s)`)
})

func byContent(source string, isFile func(string) bool) ([]json.RawMessage, error) {
	if startsWithFiles(source, isFile) {
		return lines(source, isFile)
	}
	start := strings.TrimSpace(source)[0]
	if start == '[' || start == '{' || start == '/' {
		items, err := jsonFile(source)
		if err == nil && (start != '/' || len(items) > 0) || startsAsJSON().MatchString(source) {
			return items, err
		}
	}
	if startsAsYAML().MatchString(source) {
		return yamlArray(source)
	}
	if delimiter := delimiterOf(source, ','); looksLikeTable(source, delimiter) {
		items, err := table(source, delimiter)
		if err != nil {
			return nil, fmt.Errorf("it looks like a table with a header, but %w (a file named .txt is read as plain lines)", err)
		}
		return items, nil
	}
	if line := headerUnderTitle(source); line > 0 {
		return nil, fmt.Errorf("it looks like a table whose header is on line %d; remove the lines above that (a file named .txt is read as plain lines)", line)
	}
	if loneHeader().MatchString(strings.TrimSpace(source)) {
		return nil, errors.New("it looks like the header of a table that has no rows; if that line is the one item, put it in double quotes")
	}
	return lines(source, isFile)
}

// startsWithFiles reports text whose first lines all name files, however like another format they look.
func startsWithFiles(source string, isFile func(string) bool) bool {
	found := 0
	for line := range strings.SplitSeq(source, "\n") {
		if line == "" {
			continue
		}
		if !isFile(line) {
			return false
		}
		if found++; found == sampleRows {
			break
		}
	}
	return true
}

// textFile is lines, unless it is what a spreadsheet saves as text.
func textFile(source string, isFile func(string) bool) ([]json.RawMessage, error) {
	if looksLikeTable(source, '\t') {
		if items, err := table(source, '\t'); err == nil {
			return items, nil
		}
	}
	return lines(source, isFile)
}

func lines(source string, isFile func(string) bool) (items []json.RawMessage, err error) {
	for line := range strings.SplitSeq(source, "\n") {
		if strings.Contains(line, "\x1b") {
			line = colourCode().ReplaceAllString(line, "")
		}
		item := unquoted(strings.TrimSpace(line))
		if item != line && isFile(line) {
			item = line
		}
		if !utf8.ValidString(item) {
			return nil, notUTF8(item)
		}
		if item != "" {
			items = append(items, text.Quote(item))
		}
	}
	return items, nil
}

// unquoted reads a line that is a JSON string, or a name that git has quoted as C does.
func unquoted(line string) string {
	if !strings.HasPrefix(line, `"`) {
		return line
	}
	var content string
	if json.Unmarshal([]byte(line), &content) == nil {
		return content
	}
	if content, err := strconv.Unquote(line); err == nil {
		return content
	}
	return line
}

// jsonFile reads one array, or else a row of values.
func jsonFile(source string) ([]json.RawMessage, error) {
	values, err := jsonValues(source)
	if err != nil || len(values) != 1 {
		return values, err
	}
	whole := gjson.ParseBytes(values[0])
	if whole.IsObject() && strings.Contains(strings.TrimSpace(source), "\n") {
		return nil, errors.New("it is one JSON object, not a list; give an array, or pick one out with jq")
	}
	if !whole.IsArray() {
		return values, nil
	}
	var items []json.RawMessage
	for _, item := range whole.ForEach {
		items = append(items, json.RawMessage(item.Raw))
	}
	return items, nil
}

// jsonValues reads values that each end a line, as in NDJSON and the output of jq.
func jsonValues(source string) (items []json.RawMessage, err error) {
	src := []byte(source)
	for at := skipSpace(source, 0); at < len(src); {
		value, end, syntax := json5.Prefix(nil, src, at)
		if syntax != nil {
			return nil, fmt.Errorf("line %d is not valid JSON: %w", syntax.Line(src), syntax)
		}
		if at = skipSpace(source, end); at < len(src) && !strings.Contains(source[end:at], "\n") {
			return nil, fmt.Errorf("line %d goes on after its JSON value; give one value a line, or one array", 1+strings.Count(source[:end], "\n"))
		}
		items = append(items, value)
	}
	return items, nil
}

// skipSpace passes white space and // comments.
func skipSpace(source string, at int) int {
	for {
		rest := strings.TrimLeft(source[at:], " \t\r\n")
		if at = len(source) - len(rest); !strings.HasPrefix(rest, "//") {
			return at
		}
		comment, _, _ := strings.Cut(rest, "\n")
		at += len(comment)
	}
}

func yamlArray(source string) (items []json.RawMessage, err error) {
	root, problem := tree.Parse("list.yaml", []byte(source))
	if problem != nil {
		return nil, problem
	}
	if !root.Is(tree.Array) {
		return nil, fmt.Errorf("it is %s, not a list; start each item with a dash and a space", root.Kind)
	}
	if repeats := root.Repeats(); len(repeats) > 0 {
		return nil, &repeats[0]
	}
	for _, item := range root.Children {
		items = append(items, item.JSON())
	}
	return items, nil
}
