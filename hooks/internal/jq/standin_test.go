package jq

import (
	"errors"
	"flag"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"
	"time"
)

var (
	rounds = flag.Int("jq.filters", 60, "how many generated filters to compare with jq")
	seed   = flag.Uint64("jq.seed", 1, "the seed of those filters")
)

// Each F in a form stands for a filter, each T for a term, each P for a path, and
// each O for a filter that makes an object.
var (
	atoms = strings.Fields(`. . . .a .a .b .c .a.b .[0] .[1] .[-1] .[] .[]? .a? .a[]? .[0]? ."a" .["b"] .[1:] .[:-1] .a[0] .[1.5]
		0 1 2 -1 0.5 100000 "a" "" "a,b" "12" null true false [] {} [1,2] {a} {a,b} $v {$v} empty
		{b,a} {z:1,b:{y:1,a:2}} {b:{z:2,c:3},a:null} [{c:1},{b:2,a:3}] $w {$w,$v}
		length keys type not add any all first last reverse sort unique min max flatten floor tostring tonumber
		values nulls booleans numbers strings arrays objects iterables scalars ascii_upcase ascii_downcase utf8bytelength`)
	forms = []string{
		"F | F", "F | F", "F | F", "F, F", "[F]", "[F]", "(F)", "{a: T}", "{a: T, b: T | T}", "{a: T, a: T}", "{(F): T}", "{z: T, (F): T, a: T}", `{"k\(F)": T}`, `"x\(F)y\(F)"`,
		"T + T", "T - T", "T * T", "T / T", "T % T", "-T", "F == F", "T != T", "T < T", "T >= T", "F and F", "F or F", "F // F", "F + F", "F * F",
		"if F then F else F end", "if F then F elif F then F else F end", "T as $v | F", "F as $v | F", "reduce T as $v (F; F)",
		"P = F", "P = T", "P |= F", "P |= T", "P += T", "P -= T", "P *= T", "P /= T", "P %= T", "P //= T", "del(P)", "del(P, P)",
		".[F]", "T[F]", "T[F:F]", "T.a", "T[]", "T[]?", "T.a?", "select(F)", "map(F)", "first(F)", "any(F)", "all(F)", "range(F)", "range(F; F)",
		"sort_by(F)", "group_by(F)", "unique_by(F)", "min_by(F)", "max_by(F)", "has(F)", "contains(F)", "split(F)", "join(F)",
		"startswith(F)", "endswith(F)", "ltrimstr(F)", "rtrimstr(F)", "error(F)",
	}
	objectForms = []string{
		".", "$w", "{z: 1, b: {y: 1, a: 2}}", "{c: (O), a: (O)}", "(O) + (O)", "(O) * (O)", "([(O), (O)] | add)", "O | O", "O | O",
		"P = (O)", "P = 1", "P |= (O)", "P += (O)", "P *= (O)", "P //= (O)", "del(P)", "del(P, P)", "reduce (\"k\", \"b\", \"d\") as $v (O; .[$v] = 0)",
	}
	paths = []string{
		".", ".a", ".b", ".a.b", ".[0]", ".[3]", ".[]", ".[]?", ".a?", ".a[]", ".[F]", ".a[1]", ".z.y", ".b.z", ".[1].z", "(P, P)", "(P | P)", "(P | select(F))",
	}
	inputs = []string{
		`null`, `true`, `0`, `-3`, `2.5`, `""`, `"a,É b"`, `"12"`, `[]`, `{}`, `[3,1,2,1]`, `["b","a",""]`, `[[1],[],[2,[3]]]`,
		`[null,false,1,"a",[0],{"a":1}]`, `[{"b":1,"a":2},{"a":1},{"a":2,"b":0}]`, `{"a":{"b":1}}`, `{"b":2,"a":-7}`, `{"a":[1,2,3]}`,
		`{"c":null,"b":"a","a":["a","b"]}`, `{"b":{"z":1,"a":0.1},"a":{"b":{},"a":4}}`, `{"b":1,"a":{"c":1,"b":2},"b":3}`,
		`{"z":[[[[[[[[{"b":1,"a":2}]]]]]]]],"a":[{"c":1,"b":2}]}`,
	}
)

func expand(dice *rand.Rand, form string, depth int) string {
	pick := func(from []string) string { return from[dice.IntN(len(from))] }
	var text strings.Builder
	for _, letter := range form {
		switch {
		case letter == 'P' && depth < -1:
			text.WriteString(".a")
		case letter == 'P':
			text.WriteString(expand(dice, pick(paths), depth-1))
		case letter == 'O' && depth <= 0:
			text.WriteString(pick(objectForms[:3]))
		case letter == 'O':
			text.WriteString(expand(dice, pick(objectForms), depth-1))
		case letter != 'F' && letter != 'T':
			text.WriteRune(letter)
		case depth <= 0 || depth < 3 && dice.IntN(2) == 0:
			text.WriteString(pick(atoms))
		case letter == 'T':
			text.WriteString("(" + expand(dice, pick(forms), depth-1) + ")")
		default:
			text.WriteString(expand(dice, pick(forms), depth-1))
		}
	}
	return text.String()
}

// TestStandInAgreesWithJq checks generated filters: on each input where the
// stand-in gives an answer, jq has to give the same.
func TestStandInAgreesWithJq(t *testing.T) {
	if _, err := exec.LookPath("jq"); err != nil {
		t.Skip("jq is not installed")
	}
	dice := rand.New(rand.NewPCG(*seed, 0))
	limits := Limits{Stopped: func(spent time.Duration) bool { return spent > 5*time.Millisecond }}
	for compared, tried := 0, 0; compared < *rounds; tried++ {
		if tried > 100**rounds {
			t.Fatal("the stand-in takes hardly any filter")
		}
		form := []string{"F", "O"}[compared%2]
		args := []string{"-c", "--argjson", "v", "1", "--argjson", "w", `{"y":{"q":1,"b":2},"a":3}`, " " + expand(dice, form, 3)}
		s, err := NewStandIn(args)
		if err != nil {
			continue
		}
		var taken, got strings.Builder
		for _, input := range inputs {
			if output, _, err := s.Run([]byte(input), nil, limits); err == nil {
				taken.WriteString(input + "\n")
				got.Write(output)
			}
		}
		if taken.Len() == 0 {
			continue
		}
		compared++
		jq := exec.Command("jq", args...)
		jq.Stdin, jq.Env = strings.NewReader(taken.String()), []string{"HOME=" + t.TempDir()}
		if want, err := jq.CombinedOutput(); err != nil || string(want) != got.String() {
			t.Errorf("%s\n  on %.300q\n got %.300q\nwant %.300q", args[len(args)-1], taken.String(), got.String(), want)
		}
	}
}

// Each of these has to stay in process, where large integers keep their digits.
func TestStandInKeepsKeyOrder(t *testing.T) {
	const input = `{"n":12345678901234567891,"b":{"z":1,"y":2},"a":[{"q":1,"p":2},{"s":1,"r":2}]}`
	for filter, want := range map[string]string{
		`.`:                            input,
		`{z: .n, (.a | type): 1, b}`:   `{"z":12345678901234567891,"array":1,"b":{"z":1,"y":2}}`,
		`.b + {x: 3, z: 4}`:            `{"z":4,"y":2,"x":3}`,
		`{b} * {b: {a: 1}, a: 2}`:      `{"b":{"z":1,"y":2,"a":1},"a":2}`,
		`.a | add`:                     `{"q":1,"p":2,"s":1,"r":2}`,
		`.b | (.x, .c.d) = 0`:          `{"z":1,"y":2,"x":0,"c":{"d":0}}`,
		`.b | del(.z) | .z //= 5`:      `{"y":2,"z":5}`,
		`.a | .[].p += 1`:              `[{"q":1,"p":3},{"s":1,"r":2,"p":1}]`,
		`.a | del(.[0], .[1].missing)`: `[{"s":1,"r":2}]`,
		`.b | (.z, .x, .z) += 1`:       `{"z":3,"y":2,"x":1}`,
		// This records enough keys for a sweep.
		`reduce range(1500) as $i (.; .wide["k\($i)"] = 0) | del(.wide)`: input,
	} {
		s, err := NewStandIn([]string{"-cj", filter})
		if err != nil {
			t.Fatal(err)
		}
		got, _, err := s.Run([]byte(input), nil, Limits{Stopped: func(time.Duration) bool { return false }, noTimeLimit: true})
		if err != nil || string(got) != want {
			t.Errorf("%s: got %s, %v; want %s", filter, got, err, want)
		}
	}
}

func TestMadeIntegersKeepTheirDigitsBesideAnySpelling(t *testing.T) {
	run := func(filter, cost string) (string, error) {
		s, err := NewStandIn([]string{"-cj", "(.cost | tonumber) as $cost | [$cost / 1000, (" + filter + ")]"})
		if err != nil {
			t.Fatal(err)
		}
		input := `{"id":"1234567890123456789","ms":1700000000123,"edge":9007199254740992,"cost":` + cost + `}`
		got, _, err := s.Run([]byte(input), nil, Limits{Stopped: func(time.Duration) bool { return false }, noTimeLimit: true})
		_, last, _ := strings.Cut(strings.TrimSuffix(string(got), "]"), ",")
		return last, err
	}
	// The last is plain as it is read, but not as it is printed.
	doubtful := []string{"2.0", "1e3", `"19.90"`, `1,"note":"\ud83d\ude00"`, "0.01"}
	for filter, want := range map[string]string{
		`.id | tonumber`:                    `1234567890123456789`,
		`.id + "012" | tonumber | tostring`: `"1234567890123456789012"`,
		`.ms * 1000000 + 1`:                 `1700000000123000001`,
		`.ms *= 1000001 | "\(.ms)"`:         `"1700001700123000123"`,
		`.edge + 1 == .edge`:                `false`,
		`.edge += 1 | .edge`:                `9007199254740993`,
		`0 - .edge - 1`:                     `-9007199254740993`,
		`[.edge, 1] | add`:                  `9007199254740993`,
		`"\(9007199254740993)"`:             `"9007199254740993"`,
		`100000*100000*100000*100|tostring`: `"100000000000000000"`,
	} {
		for _, cost := range append(doubtful, "1.5") {
			if got, err := run(filter, cost); err != nil || got != want {
				t.Errorf("%s beside %s: got %s, %v; want %s", filter, cost, got, err, want)
			}
		}
	}
	for _, filter := range []string{`.id`, `.edge - 1 + 1`, `.ms * 1000`} {
		for _, cost := range doubtful {
			if got, err := run(filter, cost); !errors.Is(err, ErrElsewhere) {
				t.Errorf("%s beside %s: got %s, %v without jq", filter, cost, got, err)
			}
		}
	}
}

// TestWeightChecksChangeNothing compares a filter in process with the same
// filter as a process of its own runs it.
func TestWeightChecksChangeNothing(t *testing.T) {
	dice := rand.New(rand.NewPCG(*seed, 1))
	limits := Limits{Stopped: func(spent time.Duration) bool { return spent > 5*time.Millisecond }}
	for range *rounds {
		text := "1 as $v | {} as $w | [" + expand(dice, "F", 3) + "]"
		f, err := Compile(text)
		if err != nil {
			continue
		}
		for _, input := range inputs {
			got, err := f.Run([]byte(input), nil, limits)
			if errors.Is(err, ErrStopped) || errors.Is(err, ErrElsewhere) {
				continue
			}
			var want strings.Builder
			wantErr := serve(text, []byte(input), &want, nil)
			if string(got) != want.String() || (err == nil) != (wantErr == nil) {
				t.Errorf("%s on %s: got %s, %v; want %s, %v", text, input, got, err, want.String(), wantErr)
			}
		}
	}
}
