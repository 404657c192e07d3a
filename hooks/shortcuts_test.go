package hooks

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/barnum/barnum/steps"
)

// routes lists scripts under the start of what Route says of them.
var routes = map[string][]string{
	"constant": {
		`echo []`, `echo {}`, `echo`, `echo '[{"kind":"B","value":"a\nb"}]' `, "# note\n\necho a   b; # more", `echo "\"\\\$\n" 'é'"x"y ''`,
		`echo a -n`, `"echo" a=b`, "echo 'two\nlines'",
	},
	"started directly": {
		`cat`, `./args.sh 'a b' "" c=d --x`, `./bare.sh x`, `./private.sh`, `./missing.sh`, `missing`, `./folder`, `./dies.sh`,
		`./orphan.sh`, `args.sh 1`, `ls missing`, `cat - missing`, `folder`,
	},
	"started directly, not in process": {
		`jq -c to_entries`, `jq keys_unsorted`, `jq tojson`, `jq '.['`, `jq nothing`, `jq '$x'`, `jq . missing`, `jq --tab .`, `jq -R .`,
		`jq -n 1.0`, `jq 'if . then 1 end'`, `jq '{a: 1 + 2}'`, `jq 'try error("x") catch .'`, `jq '[..]'`, `jq -n env._`,
		`jq --argjson x '{' .`, `jq 'test("a")'`, `jq '.a.[0]'`, `jq -r @sh`, `jq '1 / 0'`, `jq '. as [$a] | $a'`, `jq 'def f: 1; f'`,
	},
	"jq in process": {
		`jq .`, `jq '. + {x: 1}'`, `jq -c '[]'`, `jq -r .a`, `jq -j '.a, .b'`, `jq -e .a`, `jq -e empty`, `jq -sc .`, `jq -S .`,
		`jq -nc '[range(3) | {kind: "B", value: {i: .}}]'`, `jq -c --arg s 1 --argjson n '[2]' '[$s, $n, {$s}]'`, `jq -nr 'env.PWD, $ENV.HOME'`,
		`jq -c '[.[]]'`, `jq -r '"\(.)"'`, `jq '.next |= map(select(.value.keep))'`, `jq '.next[0].kind = "C"'`, `jq '.[0]'`,
		`jq '. * 0'`, `jq '. / 3'`, `jq '.[] |= empty'`, `jq 'error("stop")'`, `jq -c 'if .kind == "Error" then .next = [] else . end'`,
	},
	"shell": {
		``, `echo -n a`, `echo -e 'a\tb'`, `echo $HOME`, `echo "$HOME"`, `echo ~`, `echo a=~`, `echo *`, `echo [ab]rgs.sh`, `echo {a,b}`, `echo $'a\tb'`,
		`echo a\ b`, "echo `echo a`", "echo a\r\n", "echo a\\\nb", `echo a; echo b`, `echo a | cat`, `echo a >&2`, `! cat`, `A=1 ./args.sh`,
		`(cat)`, `cd folder`, `exit 3`, `true`, `printf %s a`, `pwd`, `test -e missing`, `type cat`, `. ./bare.sh`, `echo 'open`, `if`, `%1`, `''`,
	},
}

func TestRoute(t *testing.T) {
	for want, scripts := range routes {
		for _, script := range scripts {
			if got, _, _ := strings.Cut(Route("", command(script)), ":"); got != want {
				t.Errorf("%q goes %q, want %q", script, Route("", command(script)), want)
			}
			if got := Route("bash", command(script)); got != "shell: options.shell is set" {
				t.Errorf("%q goes %q under options.shell", script, got)
			}
		}
	}
}

func TestWorkInProcessStartsNoProcess(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("PATH", t.TempDir())
	t.Setenv("BASH_ENV", "")
	r := newRunner(t, Options{})
	// With this off, any attempt to start a process fails.
	defer mainCalled.Store(mainCalled.Swap(false))
	// The clock stands still here, since a filter that is held up moves to a process.
	synctest.Test(t, func(t *testing.T) {
		for _, s := range []*steps.Script{command("echo 2"), command("jq '.a + 1'"), filter(".a + 1")} {
			wantStdout(t, r.Run(t.Context(), s, Call{Stdin: []byte(`{"a":1}`)}), "2\n")
			if !r.InProcess(s) {
				t.Errorf("%v is not said to run in process", s)
			}
		}
	})
	wantFailure(t, r.Run(t.Context(), command("echo $?"), Call{}).Failure, steps.Deterministic, "", "hooks.Main")
	if r.InProcess(command("cat")) || r.InProcess(filter("debug")) {
		t.Error("a process is said to be none")
	}
}

// wantAlike runs a script both ways.
func wantAlike(t *testing.T, quick, bash *Runner, script string, call Call) {
	t.Helper()
	got, want := quick.Run(t.Context(), command(script), call), bash.Run(t.Context(), command(script), call)
	if !bytes.Equal(got.Stdout, want.Stdout) || !bytes.Equal(got.Stderr, want.Stderr) || got.Exit != want.Exit ||
		(got.Failure == nil) != (want.Failure == nil) || got.Failure != nil && got.Failure.Class != want.Failure.Class {
		t.Errorf("%q on %.80q:\n got %d %q %q\nwant %d %q %q", script, call.Stdin, got.Exit, got.Stdout, got.Stderr, want.Exit, want.Stdout, want.Stderr)
	}
}

func TestShortcutsYieldToWhatChangesACommand(t *testing.T) {
	need(t, "bash", "jq")
	dir, home, bin := t.TempDir(), t.TempDir(), t.TempDir()
	startup := write(t, dir, "startup", "echo from startup", 0o644)
	write(t, home, ".jq", "def length: 42;", 0o644)
	write(t, bin, "jq", "#!/bin/sh\necho wrapper", 0o755)
	check := func(env ...string) {
		quick, bash := newRunner(t, Options{}), newRunner(t, Options{Shell: "bash"})
		for _, script := range []string{`echo 'a\tb'`, "cat", "jq length"} {
			wantAlike(t, quick, bash, script, Call{Env: env, Stdin: []byte("[1]")})
		}
	}
	check("BASH_ENV=" + startup)
	check("BASH_FUNC_echo%%=() { printf mine; }", "BASH_FUNC_cat%%=() { printf mine; }", "BASH_FUNC_jq%%=() { printf mine; }")
	check("SHELLOPTS=xtrace")
	check("BASHOPTS=xpg_echo")
	check("HOME=" + home)
	check("PATH=" + bin + ":" + os.Getenv("PATH"))
	t.Setenv("BASH_ENV", startup)
	check()
}

func TestShortcutFollowsTheKindOfJq(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("BASH_ENV", "")
	r := newRunner(t, Options{})
	run := func(path, input string) Output {
		return r.Run(t.Context(), command("jq -c ."), Call{Stdin: []byte(input), Env: []string{"PATH=" + path}})
	}
	for version, want := range map[string]string{
		"jq-1.7.1-apple": `{"b":1,"a":2}`, "gojq 0.12.17": `{"a":2,"b":1}`, "jq-1.5": "jq-1.5", "jaq 2.0.0": "jaq 2.0.0",
	} {
		// The NUL makes this count as a binary.
		bin := t.TempDir()
		write(t, bin, "jq", "#!/bin/sh\n#\x00\necho "+version, 0o755)
		wantStdout(t, run(bin, `{"b":1,"a":2}`), want+"\n")
	}
	// The built-in jq sorts keys whether or not it is started.
	none := t.TempDir()
	wantStdout(t, run(none, `{"b":1,"a":2}`), `{"a":2,"b":1}`+"\n")
	wantStdout(t, run(none, `{"b":1,"a":2.0}`), `{"a":2.0,"b":1}`+"\n")
}

func TestPlainJqKeepsLargeIntegers(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("BASH_ENV", "")
	r, bin := newRunner(t, Options{}), t.TempDir()
	// This jq counts as a binary, and fails if it is ever run.
	write(t, bin, "jq", "#!/bin/sh\n#\x00\nexit 9", 0o755)
	run := func(script, input string) Output {
		return r.Run(t.Context(), command(script), Call{Stdin: []byte(input), Env: []string{"PATH=" + bin + ":" + os.Getenv("PATH")}})
	}
	const large = "12345678901234567891"
	for _, other := range []string{"2.0", "1.10", "0.00001", "1e3", "-0", `"\u0000"`, strings.Repeat("[", 300) + strings.Repeat("]", 300)} {
		wantStdout(t, run(`jq -c '.p=1'`, `{"z":`+other+`,"n":-`+large+`}`), `{"z":`+other+`,"n":-`+large+`,"p":1}`+"\n")
	}
	wantStdout(t, run(`jq -c .`, `["\ud83d\ude00",9007199254740993]`), `["😀",9007199254740993]`+"\n")
	wantStdout(t, run(`jq -c --argjson n `+large+` '[., $n]'`, "2.0"), "[2.0,"+large+"]\n")
	wantStdout(t, run(`jq -c 'reduce range(400000) as $i (.; .)'`, large), large+"\n")
	wantStdout(t, run(`jq -c 'tonumber | reduce range(400000) as $i (.; .)'`, `"`+large+`"`), large+"\n")
	if out := run(`jq 'reduce range(2000000000) as $i (0; . + 1)'`, "0"); out.Exit != 9 {
		t.Errorf("a slow filter that makes no large integer gave %+v without jq", out)
	}
	for _, input := range []string{`[2.0,9007199254740992]`, `[2.0,"` + large + `"]`, `[2.0,0.` + large + `]`, `{"z":1,"a":` + large + `}`} {
		if out := run(`jq -c '[.[]]'`, input); out.Failure == nil {
			t.Errorf("%s gave %s without jq", input, out.Stdout)
		}
	}
}
