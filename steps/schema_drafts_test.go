package steps

import (
	"encoding/json"
	"flag"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// The properties are seeded. For other cases: -rapid.seed=0.
func init() { _ = flag.Set("rapid.seed", "1") }

func checkValue(t *testing.T, schema, value string) error {
	t.Helper()
	return load(t, withSchema(schema)).CheckTask(Task{"A", []byte(value)})
}

func TestLaterDrafts(t *testing.T) {
	const (
		draft7    = `$schema: "http://json-schema.org/draft-07/schema#", `
		draft2019 = `$schema: "https://json-schema.org/draft/2019-09/schema", `
		// A box whose content each user of it chooses.
		box = `box: {$id: "box", properties: {content: {$dynamicRef: "#T"}}, $defs: {any: {$dynamicAnchor: "T"}}},
			words: {$id: "words", $ref: "box", $defs: {T: {$dynamicAnchor: "T", type: "string"}}},
			counts: {$id: "counts", $ref: "box", $defs: {T: {$dynamicAnchor: "T", type: "integer"}}}`
	)
	for _, c := range []struct{ schema, fits, fails, message string }{
		{`{prefixItems: [{type: "string"}], items: false}`, `["a"]`, `["a",1]`, "value.1: is not allowed here"},
		{`{` + draft7 + `prefixItems: [{type: "string"}]}`, `["a",1]`, `[1]`, "value.0: got number, want string"},
		{`{` + draft2019 + `items: [true], unevaluatedItems: {const: 1}}`, `[0,1]`, `[0,2]`, "value.1: value must be 1"},
		{`{` + draft2019 + `contains: {const: 1}, unevaluatedItems: false}`, `"no list"`, `[1]`, "value.0: is not allowed"},
		{`{contains: {const: 1}, unevaluatedItems: false}`, `[1]`, `[1,2]`, "value.1: is not allowed"},
		{`{$ref: "#/$defs/a", $defs: {a: {properties: {a: true}}}, unevaluatedProperties: false}`, `{"a":1}`, `{"a":1,"b":1}`, "value.b: is not allowed"},
		{`{contains: {type: "null"}, minContains: 2.0, maxContains: 2}`, `[null,1,null]`, `[null]`, "min 2 items"},
		{`{dependentRequired: {card: ["pin"]}}`, `{"pin":1}`, `{"card":1}`, "'pin' required"},
		{`{dependentSchemas: {a: {maxProperties: 1}}, propertyNames: {maxLength: 1}}`, `{"a":1}`, `{"bb":1}`, `value: the key "bb" is not allowed`},
		{`{$defs: {n: {$anchor: "n", type: "null"}}, items: {$ref: "#n"}}`, `[null]`, `[1]`, "value.0"},
		{`{$defs: {` + box + `}, prefixItems: [{$ref: "words"}, {$ref: "counts"}]}`, `[{"content":"a"},{"content":1}]`, `[{},{"content":"a"}]`, "value.1.content"},
		{`{` + draft2019 + `$recursiveAnchor: true, $ref: "list", maxItems: 1, $defs: {l: {$id: "list", $recursiveAnchor: true, items: {$recursiveRef: "#"}}}}`,
			`[[1]]`, `[[1,2]]`, "value.0"},
		{`{$ref: "http://json-schema.org/draft-07/schema#"}`, `{"pattern":"(?=a)"}`, `{"minItems":"2"}`, "value.minItems"},
		// Earlier drafts' spellings keep their meaning beside later keywords.
		{`{items: [{minimum: 1, exclusiveMinimum: true}], additionalItems: false, dependencies: {a: ["b", "b"]}, maxContains: 9}`, `[2]`, `[1]`, "exclusiveMinimum"},
		{`{properties: {a: {enum: []}}}`, `{}`, `{"a":null}`, "value.a: is not allowed"},
		{`{enum: ["a", "a"]}`, `"a"`, `"b"`, "'a'"},
		{`{const: 9007199254740993}`, `9007199254740993`, `9007199254740992`, "9007199254740993"},
		{`{uniqueItems: true}`, `[9007199254740993,9007199254740992]`, `[1,1.0]`, "are equal"},
		{`{items: [], additionalItems: false}`, `[]`, `[1]`, "value.0: is not allowed"},
		{`{` + draft2019 + `items: [], additionalItems: {type: "null"}}`, `[null]`, `[1]`, "value.0"},
		{`{const: 1e20}`, `100000000000000000000`, `100000000000000000001`, "value must be"},
		{`{enum: [0.1]}`, `0.10000000000000000000`, `0.10000000000000000001`, "value must be"},
		{`{enum: [0, 1]}`, `-0`, `1e-400`, "value must be"},
		{`{const: 0}`, `-0.0`, `-0.5`, "0"},
		{`{const: [-0]}`, `[0]`, `[1]`, "value"},
		{`{const: 1e-400}`, `10e-401`, `0`, "value must be"},
		{`{items: {const: {a: [1]}}}`, `[{"a":[1e0]}]`, `[{"a":[1.00000000000000000001]}]`, "value.0"},
		{`{not: {const: 0}}`, `1e400`, `-0`, "must not fit"},
		{`{maxLength: 2.0}`, `"ab"`, `"abc"`, "2"},
	} {
		if err := checkValue(t, c.schema, c.fits); err != nil {
			t.Errorf("%s: %v", c.schema, err)
		}
		failsWith(t, checkValue(t, c.schema, c.fails), c.message)
	}
}

func TestPatternsMeanWhatJavaScriptSays(t *testing.T) {
	for _, c := range [][3]string{
		{`^\S+$`, "a-b", "a\u00a0b"}, {`^[^\s]+\-$`, "a-", "\ufeff-"}, {`^[\s-a]+$`, "\v\u3000-a", "b"}, {`^[^\S\n]$`, "\u2003", "\n"},
		{`^a.b$`, "a😀b", "a\rb"}, {`^[.]\.$`, "..", "a."}, {`^\\s$`, `\s`, `\ `},
		{`^(?!\.)\S+$`, "a.", ".a"}, {`^(?=a)a$`, "a", "a\n"}, {`^(?!a)\d\_$`, "1_", "١_"}, {`(?<=\$)\d`, "$1", "1"}, {`^(a|b)\1$`, "bb", "ab"},
		{`^\p{Script=Greek}+$`, "αβ", "ab"}, {`^\u{1F600}\uD83D\uDE00$`, "😀😀", "😀"}, {`^\uD83D\uDE00$`, "😀", "a"}, {`^[^]a[b]$`, "\nab", "c"}, {`^\cJ$`, "\n", "cJ"},
		// Inside a class or after a backslash, these are plain characters.
		{`^[^\s(?i)]+$`, "ab", "a\u00a0b"}, {`^[^\s(?P<]+$`, "ab", "a\u00a0b"}, {`^[\[:a:]\S+$`, "ab", "a\u00a0b"}, {`^[:a:]\S$`, "ab", "a\u00a0"},
		{`^[a[]\S]$`, "[b]", "a\u00a0]"}, {`^[^\s[]+\-$`, "a-", "\u00a0-"}, {`^\[]\S\-$`, "[]a-", "[]\u00a0-"}, {`^\\p{2}\S\-$`, `\ppa-`, "\\pp\u00a0-"},
		{`^[^]\S+[a]$`, "\nba", "a\u00a0ba"},
		// Only RE2 has this syntax, so \S and . keep its meaning too.
		{`(?i)^a\S$`, "A\u00a0", "a "}, {`\A[[:alpha:]].\z`, "a\r", "1a"}, {`^\p{Greek}\S$`, "α\u00a0", "aa"}, {`^[^]]+$`, "ab", "a]"}, {`^[^][]+$`, "ab", "a["}, {`^\Q.\s\E$`, `.\s`, "a "},
		{`^[a](?i)b\S$`, "aB\u00a0", "Abc"}, {`^[\]\pL]\S$`, "α\u00a0", "1a"}, {`^[_[:digit:]]\S$`, "1\u00a0", "aa"},
	} {
		for _, later := range []string{"", ", minContains: 1"} {
			schema := `{pattern: ` + strconv.Quote(c[0]) + later + `}`
			fits, _ := json.Marshal(c[1])
			fails, _ := json.Marshal(c[2])
			if err := checkValue(t, schema, string(fits)); err != nil {
				t.Errorf("%s on %s: %v", schema, fits, err)
			}
			failsWith(t, checkValue(t, schema, string(fails)), "'"+c[0]+"'")
		}
	}
}

func TestBacktrackingHasATimeLimit(t *testing.T) {
	t.Parallel()
	endless := `"` + strings.Repeat("a", 60) + `!"`
	// Under not, giving up must not count as "no match".
	w := load(t, withSchema(`{not: {pattern: "^(?!b)(a|aa|a{3})+$"}}`))
	failsWith(t, w.CheckTask(Task{"A", []byte(endless)}), "too long to match")
	equal(t, w.CheckTask(Task{"A", []byte(`"b"`)}), nil)
	failsWith(t, checkValue(t, `{pattern: "^(a|aa|a{3})+$"}`, endless), "not match")
}

func TestRecursiveTuplesAreNotTakenForSlow(t *testing.T) {
	sum := strings.Repeat(`["+",1,`, 100) + "1" + strings.Repeat("]", 100)
	equal(t, checkValue(t, `{prefixItems: [{const: "+"}, {$ref: "#"}, {$ref: "#"}]}`, sum), nil)
}

func TestSchemaWarnings(t *testing.T) {
	for schema, want := range map[string]string{
		`{anyOf: []}`:                                  "empty list under anyOf checks nothing",
		`{type: [], minContains: 1}`:                   "empty list under type checks nothing",
		`{type: "string", nullable: true}`:             `write type: [string, "null"]`,
		`{type: ["string"], nullable: true}`:           `write "null" in the list`,
		`{enum: [1], nullable: true}`:                  `anyOf: [SCHEMA, {type: "null"}]`,
		`{type: "array", prefixItem: [true]}`:          `did you mean "prefixItems"`,
		`{prefixItems: [{}], additionalItems: false}`:  "write items: false",
		`{items: {}, additionalItems: {type: "null"}}`: "additionalItems checks nothing",
		`{items: [{}], additionalItems: false}`:        "",
		`{items: {}, additionalItems: true}`:           "",
		`{type: ["null"], nullable: true}`:             "",
		`{type: "string", nullable: false}`:            "",
		`{$anchor: "a", prefixItems: [{}, {}]}`:        "",
	} {
		warnings := load(t, withSchema(schema)).Warnings()
		if want == "" {
			equal(t, len(warnings), 0)
		} else {
			holds(t, fmt.Sprint(warnings), want)
		}
	}
}

// Any keyword may hold anything. Such a schema is refused, or it judges a value
// in the same way whichever validator gets it.
func TestBothValidatorsAgree(t *testing.T) {
	keys := rapid.SampledFrom(strings.Fields(`type enum const required pattern minimum exclusiveMinimum maxItems uniqueItems not if then else
		items additionalItems contains allOf anyOf oneOf properties patternProperties additionalProperties propertyNames dependencies
		$ref $id $anchor $dynamicRef $dynamicAnchor $defs a b`))
	leaves := rapid.SampledFrom(strings.Fields(`true false true {} [] 0 1 1.5 null "a" "#" "#a" "#/not" "array" ["a"] ["a","a"] [{}] {"a":["b"]}`))
	var draw func(t *rapid.T, depth int) string
	draw = func(t *rapid.T, depth int) string {
		if depth == 0 || depth < 3 && rapid.Bool().Draw(t, "leaf") {
			return leaves.Draw(t, "value")
		}
		var members []string
		for _, key := range rapid.SliceOfNDistinct(keys, 1, 2, rapid.ID).Draw(t, "keys") {
			members = append(members, strconv.Quote(key)+":"+draw(t, depth-1))
		}
		return "{" + strings.Join(members, ",") + "}"
	}
	rapid.Check(t, func(t *rapid.T) {
		schema := draw(t, 3)
		first, err := Load(withSchema(schema))
		// minContains does nothing without contains, but to choose the validator.
		second, secondErr := Load(withSchema(`{"definitions":{"z":{"minContains":1}},` + schema[1:]))
		if (err == nil) != (secondErr == nil) {
			t.Fatalf("%s: %v, but then %v", schema, err, secondErr)
		}
		if err != nil {
			return
		}
		for _, value := range strings.Fields(`null 0 -0 1 1e0 2 "a" "b" [] [1,1] ["a",[0]] {} {"a":1} {"a":[],"b":"a"}`) {
			a, b := first.CheckTask(Task{"A", []byte(value)}), second.CheckTask(Task{"A", []byte(value)})
			if (a == nil) != (b == nil) || strings.Contains(fmt.Sprint(a, b), "cannot handle") {
				t.Fatalf("%s on %s: %v, but then %v", schema, value, a, b)
			}
		}
	})
}
