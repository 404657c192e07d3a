package pool

import "github.com/barnum/barnum/pool/internal/adapter"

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
