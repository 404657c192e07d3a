package itemlist

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/barnum/barnum/steps/internal/text"
)

func read(t *testing.T, name, content string, files ...string) string {
	t.Helper()
	items, err := Read(name, []byte(content), func(name string) bool { return slices.Contains(files, name) })
	if err != nil {
		return "error: " + err.Error()
	}
	return string(text.Marshal(items, ""))
}

func TestSavedFormsGiveTheSameItems(t *testing.T) {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
		return func(s string) string {
			encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(s)
			return encoded
		}
	}
	forms := map[string]func(string) string{
		"clean":           func(s string) string { return s },
		"BOM and CRLF":    func(s string) string { return "\uFEFF" + strings.ReplaceAll(s, "\n", "\r\n") },
		"CR":              func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
		"blank lines":     func(s string) string { return "\n" + strings.ReplaceAll(s, "\n", " \n\n") },
		"no last newline": func(s string) string { return strings.TrimSuffix(s, "\n") },
		"fenced":          func(s string) string { return "```text\n" + s + "```\n" },
		"UTF-16":          utf16(unicode.LittleEndian, unicode.UseBOM),
		"bare UTF-16":     utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"bare UTF-16BE":   utf16(unicode.BigEndian, unicode.IgnoreBOM),
	}
	const names, rows = `["a b.go","Zoë.go"]`, `[{"file":"a,b.go","n":"1"},{"file":"Zoë.go","n":""}]`
	for _, list := range []struct{ name, content, want string }{
		{"l.txt", "a b.go\nZoë.go\n", names},
		{"l.json", "[\n\"a b.go\",\n\"Zoë.go\"\n]\n", names},
		{"l.yaml", "# files\n- a b.go\n- Zoë.go\n", names},
		{"l.ndjson", "{\"z\":1.50,\"a\":12345678901234567890}\n{\"z\":2}\n", `[{"z":1.50,"a":12345678901234567890},{"z":2}]`},
		{"l.csv", "file,n\n\"a,b.go\",1\n,\nZoë.go,\n", rows},
		{"l.csv", "file;n;\na,b.go;1;\nZoë.go;;\n", rows},
		{"l.tsv", "file\tn\na,b.go\t1\nZoë.go\t\n", rows},
	} {
		for form, save := range forms {
			for _, name := range []string{list.name, "stdin"} {
				if got := read(t, name, save(list.content)); got != list.want {
					t.Errorf("%q, %s, as %s:\ngot  %s\nwant %s", list.content, form, name, got, list.want)
				}
			}
		}
	}
}

func TestFormatByContent(t *testing.T) {
	for content, want := range map[string]string{
		"[id].js\n[...slug]/page.js\n":         `["[id].js","[...slug]/page.js"]`,
		"[[...all]].js\n":                      `["[[...all]].js"]`,
		"{{project}}/a.py\n":                   `["{{project}}/a.py"]`,
		"//pkg:a\n//pkg:b\n":                   `["//pkg:a","//pkg:b"]`,
		"/a/b\n":                               `["/a/b"]`,
		"1\n007\n":                             `["1","007"]`,
		"a,b.go\nc,d.go\n":                     `["a,b.go","c,d.go"]`,
		"Fix the bug, then test\nWait, go\n":   `["Fix the bug, then test","Wait, go"]`,
		"a.js:1:f(a,b)\nb.js:2:g(c,d)\n":       `["a.js:1:f(a,b)","b.js:2:g(c,d)"]`,
		"\"caf\\303\\251\\t\\\"x\\\"\"\nb\n":   `["café\t\"x\"","b"]`,
		"\x1b[35ma.js\x1b[m\n":                 `["a.js"]`,
		"a\x00b\x00":                           `["a","b"]`,
		"a\nb \x00 c\r\x00":                    `["a\nb "," c\r"]`,
		"{\n  \"a\": 1\n}\n{\n  \"a\": 2\n}\n": `[{"a":1},{"a":2}]`,
		"sep=;\na;b\n1,5;2\n":                  `[{"a":"1,5","b":"2"}]`,
		"size, name\n5\" disk, x\n1, \" y\"\n": `[{"size":"5\" disk","name":"x"},{"size":"1","name":" y"}]`,
	} {
		if got := read(t, "stdin", content); got != want {
			t.Errorf("%q:\ngot  %s\nwant %s", content, got, want)
		}
	}
}

func TestTheNameOfAFileIsTakenAsItStands(t *testing.T) {
	files := []string{" a.txt ", "a.txt", `"b"`, "- c", "- d", "e,f", "g,h", "[1]"}
	for content, want := range map[string]string{
		" a.txt \r\na.txt \n gone \n": `[" a.txt ","a.txt","gone"]`,
		"\"b\"\n\"x\"\n":              `["\"b\"","x"]`,
		"- c\n- d\n":                  `["- c","- d"]`,
		"- c\n- x\n":                  `["c","x"]`,
		"e,f\ng,h\n":                  `["e,f","g,h"]`,
		"e,f\n":                       `["e,f"]`,
		"[1]\n":                       `["[1]"]`,
	} {
		if got := read(t, "stdin", content, files...); got != want {
			t.Errorf("%q:\ngot  %s\nwant %s", content, got, want)
		}
	}
	const header = "docs,user.name,No.,2024,in/out\n1,a.b,2.,3,x/y\n"
	if got := read(t, "l.csv", header, "docs"); !strings.HasPrefix(got, `[{"docs":"1"`) {
		t.Errorf("%q gave %s, want one row", header, got)
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for _, bad := range []struct{ name, content, want string }{
		{"l.csv", "a,b\n1,2\n3\n", "line 3 has another number of cells (1)"},
		{"l.csv", "a,b\n1,2,3\n", "line 2 has another number of cells (3)"},
		{"l.csv", "a,a\n1,2\n", `two columns named "a"`},
		{"l.csv", "Report,\na,b\n1,2\n", "column 2 has no name"},
		{"l.csv", "Report\na;b\n1;2\n", "remove any title"},
		{"l.csv", "a,b\n\"1,2\n3,4\n", "line 2 has a stray or unclosed quote"},
		{"l.csv", "a,b\nZo\xeb,1\n", "line 2 is not UTF-8"},
		{"l.csv", "PK\x03\x04", "save the sheet as CSV"},
		{"stdin", "Report\n\na,b\n1,2\n3,4\n", "header is on line 3"},
		{"stdin", "a,b\n1,2\n3,4\n5\n", "line 4 has another"},
		{"stdin", "{\"a\":1}\n{\"a\":\n", "not valid JSON"},
		{"stdin", "[\"a\", \"b\"", "not valid JSON"},
		{"stdin", "{\"a\":1} {\"a\":2}\n", "line 1 goes on"},
		{"stdin", "\"caf\\351\"\n", "not UTF-8"},
		{"stdin", "one\ntw\x00o\nthree\n", "line 2"},
		{"l.json", "{\n\"files\": [1]\n}", "one JSON object"},
		{"stdin", "file,owner\n", "has no rows"},
		{"l.csv", "a.js\nb.js\n", `holds "a.js"`},
		{"l.csv", "Al,src/a.js\nBo,lib/b.ts\n", `holds "src/a.js"`},
		{"l.csv", "101,open\n102,closed\n", `holds "101"`},
		{"l.tsv", "https://example.invalid/a\tx\n", "add a header"},
		{"l.yaml", "files: [a]\n", "not a list"},
	} {
		if got := read(t, bad.name, bad.content); !strings.HasPrefix(got, "error") || !strings.Contains(got, bad.want) {
			t.Errorf("%q as %s gave %s, want an error with %q", bad.content, bad.name, got, bad.want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, seed := range []string{"a,b\n\"1\r\n\",2\n", "- a\n", "[1]\n[2]", "a\x00", "sep=;\n;\n\"", ",\n , \n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		for _, name := range []string{"stdin", "l.csv", "l.tsv", "l.ndjson"} {
			if items, err := Read(name, []byte(content), func(name string) bool { return len(name)%2 == 0 }); err == nil && items != nil && string(text.Marshal(items, "")) == "null" {
				t.Errorf("%q as %s gave items that are not JSON: %s", content, name, items)
			}
		}
	})
}
