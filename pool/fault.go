package pool

import (
	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/internal/adapter"
	"github.com/barnum/barnum/steps"
)

// Fault says that a call failed for a reason that any other task would also
// have met. It is empty for a task's own failures, limits, mocks, and errors
// that are not recognised.
type Fault string

// The kinds of Fault.
const (
	// FaultAccount lasts until a person acts: a dead login or key, no credit, a
	// spend cap, a plan without the model, or a program that is missing.
	FaultAccount = Fault(adapter.Account)
	// FaultOutage is a server error, or an overloaded service.
	FaultOutage = Fault(adapter.Outage)
	// FaultOffline is a service that could not be reached.
	FaultOffline = Fault(adapter.Offline)
)

// The statuses by which a shell says that a program is not executable, or is missing.
const exitCannotRun, exitNotFound = 126, 127

// faultOf blames the account for an agent whose program cannot be run.
func faultOf(out hooks.Output) Fault {
	if out.Failure != nil && out.Failure.Class == steps.Deterministic && (out.Exit == exitCannotRun || out.Exit == exitNotFound) {
		return FaultAccount
	}
	return ""
}
