package store

// Fault is a kind of failure that lies with an agent and not with its task.
type Fault string

// The kinds of fault.
const (
	// Outage is a server error or an overloaded service.
	Outage Fault = "outage"
	// Offline is an outage in which the service cannot be reached at all.
	Offline Fault = "offline"
	// Account needs the user: a dead login, no credit, a missing program.
	Account Fault = "account"
)

// Pause is an agent's wait for a limit to lift, or for a fault to pass.
type Pause struct {
	Since Instant `json:"since"`
	// Until is when the next probe may go out. With an Account fault, zero is never.
	Until   Instant `json:"until"`
	Probes  int     `json:"probes,omitempty"`
	Message string  `json:"message,omitempty"`
	// Down is empty for a limit.
	Down Fault `json:"down,omitempty"`
	// FarReset is when a limit lifts, if the agent has said so and that is beyond max_wait.
	FarReset Instant `json:"far_reset,omitempty"`
}

// FaultStreak is the tasks that have met a fault on one agent since it last worked.
type FaultStreak struct {
	Tasks []TaskID `json:"tasks"`
	// InARow counts the last of them, which had no answer in between.
	InARow int `json:"in_a_row"`
	// WasDown reports that the streak has taken the agent down.
	WasDown bool `json:"was_down,omitempty"`
	// Worker is set if the last fault was the account's. It is empty for the run's own machine.
	Worker *string `json:"worker,omitempty"`
}
