package steps

import "strings"

// Class says what sort of failure an attempt met, and so whether to try again.
type Class string

// The failure classes.
const (
	// Transient may pass by itself: a timeout, a server error, a non-zero exit.
	Transient Class = "transient"
	// Deterministic would recur: a missing program, a bad key.
	Deterministic Class = "deterministic"
	// BudgetExhausted is a full context window or a tripped turn or cost guard.
	BudgetExhausted Class = "budget_exhausted"
	// ContractFailure is an invalid answer or hook output, or a forbidden write.
	ContractFailure Class = "contract_failure"
	// TestFailure is a failed gate or review, or a merge conflict.
	TestFailure Class = "test_failure"
	// Canceled is work that barnum ended itself. It counts for nothing.
	Canceled Class = "canceled"
)

// Cause is what went wrong, where a policy cares about more than the class.
type Cause string

// The causes. The zero value is any other failure.
const (
	TimedOut      Cause = "timeout"
	InvalidAnswer Cause = "invalid_answer"
	GuardTripped  Cause = "guard"
	ReviewRefused Cause = "review"
	// ReviewerFailed is a fault of the reviewing agent, which another author would not fix.
	ReviewerFailed Cause = "reviewer"
)

// Failure is why a phase or an attempt failed.
type Failure struct {
	Class   Class  `json:"class"`
	Cause   Cause  `json:"cause,omitempty"`
	Message string `json:"message"`
	// InPre marks a failure of the pre hook, which post sees as PreHookError.
	InPre bool `json:"in_pre,omitempty"`
}

// JoinParts puts the parts of a message on lines of their own, and ends each but
// the last with punctuation, so that they stay apart when shown on one line.
func JoinParts(parts ...string) string {
	var message strings.Builder
	for i, part := range parts {
		if i > 0 {
			message.WriteString(ending(parts[i-1]) + "\n")
		}
		message.WriteString(part)
	}
	return message.String()
}

// ending is the punctuation that a part of a message lacks.
func ending(part string) string {
	if part == "" || strings.ContainsAny(part[len(part)-1:], ".;!?\n") {
		return ""
	}
	return ";"
}
