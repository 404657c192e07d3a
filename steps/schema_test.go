package steps

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/xeipuuv/gojsonschema"
)

func withSchema(schema string) string { return oneStep("", sh+", value_schema: "+schema) }

func TestSchemas(t *testing.T) {
	const draft7 = `$schema: "http://json-schema.org/draft-07/schema#"`
	for _, c := range []struct{ schema, fits, misfits string }{
		{`{$defs: {n: {type: "integer"}}, items: {$ref: "#/$defs/n"}}`, `[1]`, `[1.5]`},
		{`{type: "object", properties: {next: {$ref: "#"}}}`, `{"next":{"next":{}}}`, `{"next":{"next":1}}`},
		{`{definitions: {"a/b c": {type: "null"}}, $ref: "#/definitions/a~1b%20c"}`, `null`, `1`},
		{`{$id: "https://example.com/a", $defs: {x: {$id: "#x", const: 1}, y: {$id: "b", const: 2}}, anyOf: [{$ref: "#x"}, {$ref: "b"}]}`, `2`, `3`},
		{`{$defs: {n: {type: "number"}}, $ref: "#/$defs/n", minimum: 5}`, `5`, `4`},
		{`{` + draft7 + `, definitions: {n: {type: "number"}}, $ref: "#/definitions/n", minimum: 5}`, `4`, `"4"`},
		{`{$schema: "https://json-schema.org/draft/2020-12/schema", type: "string", format: "email"}`, `"no"`, `1`},
		{`{properties: {format: {const: {$ref: "x"}}, prefixItems: false, id: true}}`, `{"format":{"$ref":"x"}}`, `{"format":1}`},
		{`{minimum: 1, exclusiveMinimum: true}`, `2`, `1`},
		{`{maximum: 12345678901234567890}`, `12345678901234567890`, `12345678901234567891`},
		{`{pattern: "^[\\u00e0-\\u00ff]$"}`, `"é"`, `"e"`},
		{`{if: {required: ["a"]}, then: {required: ["b"]}, dependencies: {c: ["a"]}}`, `{"a":1,"b":":"}`, `{"c":1}`},
		{`{items: [true], additionalItems: false}`, `[1]`, `[1,2]`},
	} {
		w := load(t, withSchema(c.schema))
		if err := w.CheckTask(Task{"A", []byte(c.fits)}); err != nil {
			t.Errorf("%s: %v", c.schema, err)
		}
		failsWith(t, w.CheckTask(Task{"A", []byte(c.misfits)}), `value_schema of step "A": value`)
	}
	failsWith(t, load(t, withSchema("false")).CheckTask(Task{"A", []byte("1")}), "value")
}

func TestRefusedSchemas(t *testing.T) {
	for schema, want := range map[string]string{
		`{$ref: "#"}`: "never end",
		`{$defs: {a: {allOf: [{$ref: "#/$defs/b"}]}, b: {not: {$ref: "#/$defs/a"}}}}`: "never end",
		`{prefixItems: [true], items: [true]}`:                                        "value_schema.items: beside prefixItems",
		`{contains: true, minContains: -1}`:                                           "value_schema.minContains: expected a whole number",
		`{dependentRequired: {a: "b"}}`:                                               "value_schema.dependentRequired.a: expected a list of keys",
		`{$dynamicAnchor: "a", $dynamicRef: "#a"}`:                                    "never end",
		`{not: [true]}`: "a schema is an object",
		`{$ref: "https://json-schema.org/draft/2020-12/gone"}`:                           "not a valid schema",
		`{$dynamicAnchor: "meta", $ref: "https://json-schema.org/draft/2020-12/schema"}`: "cannot extend",
		`{$ref: "#/$defs/gone"}`:              "points to nothing",
		`{$ref: "gone.json"}`:                 "no such file",
		`{$ref: 1}`:                           "expected a string",
		`{properties: {a: "string"}}`:         "properties.a: a schema is an object",
		`{definitions: true}`:                 "object of schemas",
		`{required: true}`:                    "value_schema.required: not valid in a schema: required must be an array",
		`{pattern: "a{3000,2000}"}`:           "value_schema.pattern: error parsing",
		`{patternProperties: {"(?=a": true}}`: "JavaScript's regular expressions",
		`{pattern: "\\p{Script=Nowhere}"}`:    "JavaScript's regular expressions",
		`{multipleOf: 0}`:                     "multipleOf",
		`{maximum: 1e9999999}`:                "too many digits",
		`{link: "s.json", type: "object"}`:    "nothing else",
		strings.Repeat("{not: ", 200) + "{}" + strings.Repeat("}", 200): "flatten",
	} {
		holds(t, faultsOf(t, withSchema(schema)).Error(), want)
	}
}

func TestLongRepeats(t *testing.T) {
	for _, c := range []struct {
		pattern, unit string
		least, most   int
	}{
		{`^.{1,2000}$`, "é", 1, 2000}, {`^[](a-c]{1001}$`, "(", 1001, 1001}, {`^\x41{1500,3700}?$`, "A", 1500, 3700},
		{`^(?:a|\)b){2500,}$`, ")b", 2500, 1 << 30}, {`^(\p{L}{40}){2,60}$`, strings.Repeat("x", 40), 2, 60}, {`^\d{0,65535}$`, "1", 0, 65535},
	} {
		w := load(t, withSchema(`{pattern: `+strconv.Quote(c.pattern)+`}`))
		for _, n := range []int{max(c.least-1, 0), c.least, c.least + 999, c.least + 1000, min(c.most, 70_000), min(c.most+1, 70_000)} {
			err := w.CheckTask(Task{"A", []byte(`"` + strings.Repeat(c.unit, n) + `"`)})
			if c.least <= n && n <= c.most {
				equal(t, err, nil)
			} else {
				failsWith(t, err, "'"+c.pattern+"'")
			}
		}
	}
}

func TestNoValueCrashesOrHangsACheck(t *testing.T) {
	check := func(schema, value string) error {
		return load(t, withSchema(schema)).CheckTask(Task{"A", []byte(value)})
	}
	deep := strings.Repeat("[", 990) + strings.Repeat("]", 990)
	equal(t, check(`{items: {$ref: "#"}}`, deep), nil)
	failsWith(t, check(`{oneOf: [{items: {$ref: "#"}}, {items: {$ref: "#"}}]}`, deep), "too long")
	failsWith(t, check(`{items: {minimum: 0}}`, "[1e9999999]"), "too many digits")

	doubling := "d40: true"
	for i := range 40 {
		doubling += fmt.Sprintf(`, d%d: {allOf: [{$ref: "#/$defs/d%d"}, {$ref: "#/$defs/d%[2]d"}]}`, i, i+1)
	}
	failsWith(t, check(`{$ref: "#/$defs/d0", $defs: {`+doubling+`}}`, "1"), "too long")
}

func libraryAccepts(schema, value string) bool {
	result, err := gojsonschema.Validate(gojsonschema.NewStringLoader(schema), gojsonschema.NewStringLoader(value))
	return err == nil && result.Valid()
}

// These habits of gojsonschema are why it sees only vetted schemas and values.
func TestGoJSONSchemaTraps(t *testing.T) {
	equal(t, libraryAccepts(`{"prefixItems": [false]}`, `[1]`), true)
	equal(t, libraryAccepts(`{"format": "email"}`, `"no"`), false)
	equal(t, libraryAccepts(`{"properties": {"n": {"type": "integer"}}}`, `{"n": "x", "n": 1}`), true)
	defer func() { equal(t, recover() != nil, true) }()
	libraryAccepts(`{"minimum": 0}`, `1e9999999`)
}

func TestRefNeverUsesTheNetwork(t *testing.T) {
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		fmt.Fprint(w, "{}")
	}))
	defer server.Close()
	holds(t, faultsOf(t, withSchema(`{$ref: "`+server.URL+`/s.json"}`)).Error(), "never uses the network")
	holds(t, faultsOf(t, withSchema(`{$id: "`+server.URL+`/", items: {$ref: "s.json"}}`)).Error(), "no such file")
	load(t, withSchema(`{$schema: "`+server.URL+`"}`))
	load(t, withSchema(`{$schema: "`+server.URL+`", prefixItems: [true]}`))
	holds(t, faultsOf(t, withSchema(`{$dynamicRef: "`+server.URL+`/s.json#a"}`)).Error(), "never uses the network")
	equal(t, requests.Load(), int32(0))

	libraryAccepts(`{"$ref": "`+server.URL+`/s.json"}`, "1")
	equal(t, requests.Load(), int32(1))
}
