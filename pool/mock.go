package pool

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

// Mock stands in for every agent with scripted replies. It holds no position,
// so it can be stored as JSON with its run.
type Mock struct {
	// Replies has a list for each step, and for each review or Human gate as STEP/GATE.
	Replies map[string][]Reply `json:"replies"`
}

// mockClasses leaves out canceled, which counts for nothing and so would repeat for ever.
var mockClasses = []string{
	string(steps.Transient), string(steps.Deterministic), string(steps.BudgetExhausted),
	string(steps.ContractFailure), string(steps.TestFailure),
}

// LoadMock reads a JSON or YAML file of replies, and reports all its faults.
func LoadMock(source string, w *steps.Workflow) (*Mock, error) {
	document, err := steps.ReadDocument(source)
	if err != nil {
		return nil, fmt.Errorf("mock: %w", err)
	}
	top := gjson.ParseBytes(document)
	if !top.IsObject() {
		return nil, errors.New(`mock: it must map each step to a list of replies, as in {"Step": [[]]}`)
	}
	mock, askers := &Mock{Replies: map[string][]Reply{}}, answerKeys(w)
	var faults []error
	for name, list := range top.ForEach {
		key := name.String()
		fault := func(format string, args ...any) {
			faults = append(faults, fmt.Errorf("mock: %q: %s", key, fmt.Sprintf(format, args...)))
		}
		allowed, asks := askers[key]
		switch {
		case !asks:
			fault("no step or gate of that name asks an agent or a person; those that do: %s", cmp.Or(strings.Join(slices.Sorted(maps.Keys(askers)), ", "), "none"))
		case mock.Replies[key] != nil:
			fault("it is given twice; put all its replies in one list")
		case !list.IsArray() || len(list.Array()) == 0:
			fault("it needs a list of at least one reply; [[]] is one answer with no tasks")
		default:
			for i, entry := range list.Array() {
				reply, err := mockReply(entry, allowed)
				if err != nil {
					fault("reply %d: %v", i+1, err)
				}
				mock.Replies[key] = append(mock.Replies[key], reply)
			}
		}
	}
	if len(faults) > 0 {
		return nil, errors.Join(faults...)
	}
	return mock, nil
}

// answerKeys maps all that asks an agent to the keys that its answer may have.
// A text answer may have any, and gets nil.
func answerKeys(w *steps.Workflow) map[string][]string {
	askers := map[string][]string{}
	for _, step := range w.Steps {
		switch {
		case step.Action.Ask == nil:
		case step.Action.Text || step.Loop != nil:
			askers[step.Name] = nil
		default:
			askers[step.Name] = []string{"next", "result"}
		}
		for _, gate := range reviews(step) {
			askers[mockKey(step.Name, gate.Name)] = []string{"pass", "comment"}
		}
	}
	return askers
}

// reviews lists the gates that an agent or a person decides.
func reviews(step *steps.Step) []steps.Gate {
	gates := slices.Clone(step.Gates)
	if step.Group != nil {
		gates = append(gates, step.Group.Gates...)
	}
	return slices.DeleteFunc(gates, func(gate steps.Gate) bool { return gate.Ask == nil && gate.Human == nil })
}

func mockKey(step, gate string) string {
	if gate == "" {
		return step
	}
	return step + "/" + gate
}

func mockReply(entry gjson.Result, answerKeys []string) (Reply, error) {
	if entry.Type == gjson.String {
		return Reply{Text: entry.Str}, nil
	}
	if !entry.IsObject() {
		return Reply{Text: entry.Raw}, nil
	}
	message, class, timeout := entry.Get("error"), entry.Get("class"), entry.Get("timeout")
	switch {
	case timeout.Exists():
		if timeout.Type != gjson.True {
			return Reply{}, errors.New("timeout can only be true")
		}
		return timedOut("timed out, as the mock says"), onlyKeys(entry, "timeout")
	case message.Exists() || class.Exists():
		if message.Type != gjson.String {
			return Reply{}, errors.New("error must be the failure's text")
		}
		if class.Exists() && !slices.Contains(mockClasses, class.Str) {
			return Reply{}, fmt.Errorf("class %s is not one of %s", class.Raw, strings.Join(mockClasses, ", "))
		}
		return failed(cmp.Or(steps.Class(class.Str), steps.Transient), message.Str), onlyKeys(entry, "error", "class")
	case answerKeys == nil:
		return Reply{Text: entry.Raw}, nil
	case entry.Get("kind").Exists():
		return Reply{}, errors.New("this is a task, but an answer is a list of tasks; put it in a list of its own")
	}
	return Reply{Text: entry.Raw}, onlyKeys(entry, append(slices.Clone(answerKeys), "error", "class", "timeout")...)
}

func onlyKeys(entry gjson.Result, allowed ...string) error {
	for key := range entry.ForEach {
		if !slices.Contains(allowed, key.Str) {
			return fmt.Errorf("unknown key %q; this reply may have %s", key.Str, strings.Join(allowed, ", "))
		}
	}
	return nil
}

// Has reports whether there are replies for a step, or for one of its gates. It
// is false for a nil Mock.
func (m *Mock) Has(step, gate string) bool {
	return m != nil && len(m.Replies[mockKey(step, gate)]) > 0
}

func (m *Mock) reply(r Request) Reply {
	key := mockKey(r.Step, r.Gate)
	replies := m.Replies[key]
	if len(replies) == 0 {
		quoted, _ := json.Marshal(key) // a string always encodes
		return failed(steps.Deterministic, fmt.Sprintf("the mock has no replies for %s; add %s: [REPLY] to its file, and give --mock again", key, quoted))
	}
	reply := replies[min(max(r.Turn, 0), len(replies)-1)]
	if reply.Failure != nil {
		failure := *reply.Failure // the caller may amend it
		reply.Failure = &failure
	}
	reply.Usage.CostKnown = true
	return reply
}
