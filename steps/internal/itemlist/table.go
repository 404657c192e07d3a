package itemlist

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/barnum/barnum/steps/internal/text"
)

// sepLine matches the first line by which a file tells Excel its delimiter.
var sepLine = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^"?sep=([,;|\t])"?\n`) })

// rowReader gives the rows of a table that are not empty.
type rowReader struct {
	csv   *csv.Reader
	lines []string
	// line is where the last row began.
	line int
}

func newRowReader(source string, delimiter rune) *rowReader {
	if declared := sepLine().FindString(source); declared != "" {
		source = source[len(declared)-1:]
	}
	r := &rowReader{csv: csv.NewReader(strings.NewReader(source)), lines: strings.Split(source, "\n")}
	r.csv.Comma, r.csv.FieldsPerRecord, r.csv.TrimLeadingSpace = delimiter, -1, delimiter != '\t'
	return r
}

func (r *rowReader) next() ([]string, error) {
	for {
		row, err := r.csv.Read()
		if syntax, ok := errors.AsType[*csv.ParseError](err); ok {
			if row = r.withBareQuotes(syntax); row == nil {
				return nil, fmt.Errorf(`line %d has a stray or unclosed quote; put the whole cell in quotes, and write each " in it as ""`, syntax.StartLine)
			}
			r.line = syntax.StartLine
			return row, nil
		}
		if err != nil {
			return nil, err
		}
		r.line, _ = r.csv.FieldPos(0)
		for i := range row {
			// Only quotes show that the space around a cell is meant.
			if line, column := r.csv.FieldPos(i); !strings.HasPrefix(r.lines[line-1][min(column-1, len(r.lines[line-1])):], `"`) {
				row[i] = strings.TrimSpace(row[i])
			}
		}
		if slices.ContainsFunc(row, isFilled) {
			return row, nil
		}
	}
}

// withBareQuotes reads a line whose quotes all stand inside cells, as in 5" disk, or gives nil.
func (r *rowReader) withBareQuotes(syntax *csv.ParseError) []string {
	if !errors.Is(syntax, csv.ErrBareQuote) || syntax.Line != syntax.StartLine {
		return nil
	}
	row := strings.Split(r.lines[syntax.Line-1], string(r.csv.Comma))
	for i := range row {
		if row[i] = strings.TrimSpace(row[i]); strings.HasPrefix(row[i], `"`) {
			return nil
		}
	}
	return row
}

func isFilled(cell string) bool { return strings.TrimSpace(cell) != "" }

// sampleRows is how many rows the delimiter and the format are judged by.
const sampleRows = 20

func sample(source string, delimiter rune) (rows [][]string) {
	const window = 1 << 20
	r := newRowReader(source[:min(len(source), window)], delimiter)
	for len(rows) < sampleRows {
		row, err := r.next()
		if err != nil {
			break
		}
		rows = append(rows, row)
	}
	return rows
}

// delimiterOf picks the delimiter that splits the header, and the most rows alike.
func delimiterOf(source string, usual rune) rune {
	if declared := sepLine().FindStringSubmatch(source); declared != nil {
		return rune(declared[1][0])
	}
	best, most := usual, 0
	for _, delimiter := range []rune{usual, '\t', ',', ';', '|'} {
		if rows := sample(source, delimiter); len(rows) > 0 && len(rows[0]) > 1 && likeHeader(rows) > most {
			best, most = delimiter, likeHeader(rows)
		}
	}
	if most > 0 {
		return best
	}
	// Under a title, the rows still show the delimiter, and so that the title is no header.
	for _, delimiter := range []rune{'\t', ';'} {
		if rows := sample(source, delimiter); len(rows) > 2 && len(rows[1]) > 1 && likeHeader(rows[1:]) == len(rows)-1 {
			return delimiter
		}
	}
	return usual
}

// likeHeader counts the rows that have as many cells as the first.
func likeHeader(rows [][]string) (n int) {
	for _, row := range rows {
		if len(row) == len(rows[0]) {
			n++
		}
	}
	return n
}

// columnName matches a few words, and so no path, sentence or line of code.
var columnName = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^[\pL_#][\pL\pM\pN_#%?-]*( [\pL\pM\pN_#%?()-]+){0,3}$`)
})

// looksLikeTable reports text that starts with a row of names, which most rows after it fit.
func looksLikeTable(source string, delimiter rune) bool {
	if sepLine().MatchString(source) {
		return true
	}
	rows := sample(source, delimiter)
	if len(rows) < 2 || 2*likeHeader(rows) <= len(rows) {
		return false
	}
	header := withoutTrailingBlanks(rows[0])
	firstLine, _, _ := strings.Cut(strings.TrimSpace(source), "\n")
	// Prose has a space after its commas too, but more than one word between them.
	isProse := strings.Contains(firstLine, ", ") && slices.ContainsFunc(header, func(name string) bool { return strings.Contains(name, " ") })
	return len(header) > 1 && !isProse && !slices.ContainsFunc(header, func(name string) bool { return !columnName().MatchString(strings.TrimSpace(name)) })
}

// loneHeader matches all that a query prints when it finds no row.
var loneHeader = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[\pL_][\pL\pN_]*([,\t][\pL_][\pL\pN_]*)+$`) })

// headerUnderTitle is the number of the line on which a table starts below a few other lines, or 0.
func headerUnderTitle(source string) int {
	const mostTitleLines, fewestRows = 6, 3
	for line := 2; line <= mostTitleLines+1; line++ {
		_, source, _ = strings.Cut(source, "\n")
		if delimiter := delimiterOf(source, ','); !strings.HasPrefix(source, "\n") && looksLikeTable(source, delimiter) {
			if rows := sample(source, delimiter); len(rows) >= fewestRows && likeHeader(rows) == len(rows) {
				return line
			}
		}
	}
	return 0
}

func withoutTrailingBlanks(row []string) []string {
	for len(row) > 0 && !isFilled(row[len(row)-1]) {
		row = row[:len(row)-1]
	}
	return row
}

// tableFile reads a file that is named as a table. It refuses one without a header, whose first row would be lost.
func tableFile(source string, usual rune, isFile func(string) bool) ([]json.RawMessage, error) {
	delimiter := delimiterOf(source, usual)
	items, err := table(source, delimiter)
	if err != nil {
		return nil, err
	}
	if cell := dataInHeader(sample(source, delimiter), isFile); cell != "" {
		return nil, fmt.Errorf("its first row holds %q, which looks like an item and not a column's name; add a header above it (a file named .txt is read as plain lines)", cell)
	}
	return items, nil
}

var (
	// addressCell matches a URL, a mail address, and a path with an extension.
	addressCell = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(\w+://\S+|\S+@\S+\.\w+|\S*/\S*\.\w+)$`) })
	idCell      = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[1-9]\d*$`) })
)

// dataInHeader gives a cell of the first row that nobody would name a column, or "".
func dataInHeader(rows [][]string, isFile func(string) bool) string {
	if len(rows) == 0 {
		return ""
	}
	for i, name := range rows[0] {
		below := ""
		if len(rows) > 1 && i < len(rows[1]) {
			below = rows[1][i]
		}
		extension := path.Ext(name)
		isFileName := len(extension) > 1 && (extension == path.Ext(below) || isFile(name))
		// Later columns may be named by numbers, such as years.
		isID := i == 0 && idCell().MatchString(name) && idCell().MatchString(below)
		if isFileName || isID || addressCell().MatchString(name) {
			return name
		}
	}
	return ""
}

// table gives each row under the header as an object of strings.
func table(source string, delimiter rune) (items []json.RawMessage, err error) {
	r := newRowReader(source, delimiter)
	header, err := r.next()
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	headerLine, seen := r.line, map[string]bool{}
	for i, name := range header {
		if header[i] = strings.TrimSpace(name); seen[header[i]] {
			return nil, fmt.Errorf("the header on line %d has two columns named %q; rename one", headerLine, header[i])
		}
		seen[header[i]] = header[i] != ""
	}
	for {
		row, err := r.next()
		if errors.Is(err, io.EOF) {
			return items, nil
		}
		if err != nil {
			return nil, err
		}
		if len(row) < len(withoutTrailingBlanks(header)) || len(withoutTrailingBlanks(row)) > len(header) {
			return nil, fmt.Errorf("line %d has another number of cells (%d) than the header on line %d (%d); remove any title or note around the table, and quote cells that hold %q",
				r.line, len(row), headerLine, len(header), string(delimiter))
		}
		item := []byte{'{'}
		for i, cell := range row[:min(len(row), len(header))] {
			switch {
			case header[i] != "":
				item = append(append(append(append(item, text.Quote(header[i])...), ':'), text.Quote(cell)...), ',')
			case isFilled(cell):
				return nil, fmt.Errorf("column %d has no name in the header on line %d; name it, or remove any title above the header", i+1, headerLine)
			}
		}
		items = append(items, append(item[:len(item)-1], '}'))
	}
}
