package policy

import (
	"testing"

	"github.com/barnum/barnum/steps"
)

func TestFingerprint(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"2030-01-02T03:04:05.123456789Z FAIL", "2030-01-03T13:14:15.9Z FAIL", true},
		{"Tue Jan  1 03:04:05 UTC 2030 down", "Wed Jan  2 23:00:00 UTC 2030 down", true},
		{"--- FAIL: TestSum (0.31s)", "--- FAIL: TestSum (12.07s)", true},
		{"gave up after 1m30.5s", "gave up after 250ms", true},
		{"at 1893553445.25", "at 1893553999.75", true},
		{"in /tmp/tmp.XkQpLmNoAb", "in /tmp/tmp.ZyWvUtSrQp", true},
		{"/tmp/go-build81726/b001/main.go:3: bad", "/tmp/go-build5/b001/main.go:3: bad", true},
		{"/var/folders/x1/T/a8Kq/out: denied", "/var/folders/x1/T/zzPl/out: denied", true},
		{"/home/u/state/worktrees/tree-7/a.go: bad", "/home/u/state/worktrees/tree-12/a.go: bad", true},
		{"request 1f070cca-5b2c-49cf-a3d8-d79c4bca088f", "request 00070cca-5b2c-49cf-a3d8-d79c4bcaffff", true},
		{"commit 1a2b3c4 at 0xc000123", "commit 9f8e7d6 at 0xc000fff", true},
		{"pid 4312 on 127.0.0.1:40001", "pid 77 on 127.0.0.1:39999", true},
		{"request id: aB3xK9pQ failed", "request id: Zr7mLw2c failed", true},
		{`trace_id=01HXA {"requestId":"k-1"}`, `trace_id=01HZB {"requestId":"m-2"}`, true},
		{"[4312] job 23817 failed", "[977] job 23990 failed", true},

		{"invalid: name", "invalid: size", false},
		{"3 tests failed", "2 tests failed", false},
		{"main.go:3: bad", "main.go:40: bad", false},
		{"/tmp/copy1/main.go: bad", "/tmp/copy1/util.go: bad", false},
		{"status 401", "status 404", false},
		{"undefined: defaced", "undefined: effaced", false},
	} {
		a, b := Fingerprint("S", &steps.Failure{Message: c.a}), Fingerprint("S", &steps.Failure{Message: c.b})
		if (a == b) != c.same {
			t.Errorf("%q and %q: same is %t", c.a, c.b, a == b)
		}
	}
	failure := steps.Failure{Class: steps.TestFailure, Message: "red"}
	if Fingerprint("A", &failure) == Fingerprint("B", &failure) {
		t.Error("the step does not count")
	}
	if Fingerprint("A", &failure) == Fingerprint("A", &steps.Failure{Class: steps.Transient, Message: "red"}) {
		t.Error("the class does not count")
	}
}
