package hooks

import (
	"reflect"
	"testing"

	"github.com/barnum/barnum/steps"
)

func inPlaceOfMain() bool { return calledByBarnum() }

func TestMainKnowsWhoCalledIt(t *testing.T) {
	if !inPlaceOfMain() {
		t.Error("a caller in this module counts as a host program")
	}
	if reflect.ValueOf(inPlaceOfMain).Call(nil)[0].Bool() {
		t.Error("a caller in another module counts as barnum")
	}
}

func TestHostProgramIsNotOnPathAsBarnum(t *testing.T) {
	dir, installed := t.TempDir(), t.TempDir()
	// The run was driven by barnum itself before.
	newRunner(t, Options{Dir: dir}).Close()
	embedded.Store(true)
	defer embedded.Store(false)
	r, call := newRunner(t, Options{Dir: dir}), Call{Env: []string{"PATH=" + installed}}
	wantFailure(t, r.Run(t.Context(), command("barnum which"), call).Failure, steps.Deterministic, "", "barnum", "not found")
	write(t, installed, "barnum", "#!/bin/sh\necho installed", 0o755)
	wantStdout(t, r.Run(t.Context(), command("barnum which"), call), "installed\n")
}
