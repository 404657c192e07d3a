package notify

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/queue/internal/socket"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// The events that a notify hook hears of.
const (
	Ended     = "ended"
	Stopped   = "stopped"
	AgentDown = "agent_down"
	Approval  = "approval"
)

// Events lists them all.
var Events = []string{Ended, Stopped, AgentDown, Approval}

// status is the part of a run's status object that messages draw on.
type status struct {
	ID            string            `json:"id"`
	Status        store.RunStatus   `json:"status"`
	StopReason    store.StopReason  `json:"stop_reason"`
	Counts        store.Counts      `json:"counts"`
	CostUSD       float64           `json:"cost_usd"`
	Approvals     []json.RawMessage `json:"approvals"`
	MoreApprovals int               `json:"more_approvals"`
}

// messageLimit keeps a message to what a phone's notification can show.
const messageLimit = 400

// Input is the hook's stdin. Run is the status object, and detail what the event adds to it.
func Input(event, detail string, run json.RawMessage) []byte {
	var s status
	// The status is our own JSON.
	_ = json.Unmarshal(run, &s)
	line := strings.Map(func(c rune) rune {
		if unicode.IsControl(c) {
			return ' '
		}
		return c
	}, message(event, steps.Clip(strings.TrimRight(detail, ". \n"), messageLimit), s))
	var input bytes.Buffer
	_ = socket.Send(&input, struct {
		Event   string          `json:"event"`
		Message string          `json:"message"`
		Run     json.RawMessage `json:"run"`
	}{event, strings.Join(strings.Fields(line), " "), run})
	return bytes.TrimSpace(input.Bytes())
}

// waiting reports whether a status object lists any approval.
func waiting(run []byte) bool { return gjson.GetBytes(run, "approvals.0").Exists() }

func message(event, detail string, s status) string {
	switch event {
	case Stopped:
		if detail != "" {
			detail = ": " + detail
		}
		return fmt.Sprintf("barnum run %s has stopped (%s)%s. To go on: barnum resume %[1]s", s.ID, s.StopReason, detail)
	case AgentDown:
		return fmt.Sprintf("barnum run %s: %s", s.ID, detail)
	case Approval:
		return fmt.Sprintf("barnum run %s waits for your approval (%d waiting). To see what for: barnum status %[1]s", s.ID, len(s.Approvals)+s.MoreApprovals)
	}
	text := fmt.Sprintf("barnum run %s has ended (%s): %d succeeded, %d failed", s.ID, s.Status, s.Counts.Succeeded+s.Counts.Recovered, s.Counts.Failed)
	if s.Counts.Skipped > 0 {
		text += fmt.Sprintf(", %d skipped", s.Counts.Skipped)
	}
	if s.CostUSD > 0 {
		text += fmt.Sprintf(", $%.2f spent", s.CostUSD)
	}
	return text
}
