package machine

import (
	"slices"

	"github.com/barnum/barnum/store"
)

// slots counts what the tasks in flight hold.
type slots struct {
	held    map[store.TaskID]*slot
	byStep  map[string]int
	byAgent map[string]int
	// probing counts the calls that are out to each paused agent.
	probing map[string]int
	// parked lists the tasks that hold a slot between two phases, oldest first.
	parked []store.TaskID
}

type slot struct {
	step, agent string
	// probed lists the paused agents that the task is calling.
	probed []string
	// needs lists the agents of a remote attempt, whose number is job.
	needs []string
	job   uint64
	// waitingFor names the reviewer, at its limit or down, that a worker waits for with this attempt.
	waitingFor string
	// duringFault and duringDown report a call that was already out when another
	// met a fault, or when its agent went down. Its result is then old news.
	duringFault, duringDown bool
	// launched reports that a job is out, and its result not yet in.
	launched bool
}

func newSlots() slots {
	return slots{
		held: map[store.TaskID]*slot{}, byStep: map[string]int{},
		byAgent: map[string]int{}, probing: map[string]int{},
	}
}

func (s *slots) take(t *store.Task) {
	s.held[t.ID] = &slot{step: t.Step}
	s.byStep[t.Step]++
}

func (s *slots) takeAgent(held *slot, agent string, probe bool) {
	if agent == "" {
		return
	}
	held.agent = agent
	s.byAgent[agent]++
	if probe {
		s.takeProbe(held, agent)
	}
}

func (s *slots) takeProbe(held *slot, agent string) {
	if !held.probes(agent) {
		held.probed = append(held.probed, agent)
		s.probing[agent]++
	}
}

func (s *slots) releaseProbe(held *slot, agent string) {
	if i := slices.Index(held.probed, agent); i >= 0 {
		held.probed = slices.Delete(held.probed, i, i+1)
		s.probing[agent]--
	}
}

func (held *slot) probes(agent string) bool { return slices.Contains(held.probed, agent) }

// calls reports that the task has that agent, or will need it on its worker.
func (held *slot) calls(agent string) bool {
	return held.agent == agent || slices.Contains(held.needs, agent)
}

func (s *slots) releaseAgent(held *slot) {
	if held.agent != "" {
		s.byAgent[held.agent]--
	}
	for _, agent := range held.probed {
		s.probing[agent]--
	}
	held.agent, held.probed, held.needs = "", nil, nil
	held.duringFault, held.duringDown = false, false
}

func (s *slots) park(id store.TaskID) {
	if !slices.Contains(s.parked, id) {
		s.parked = append(s.parked, id)
	}
}

func (s *slots) unpark(id store.TaskID) {
	if i := slices.Index(s.parked, id); i >= 0 {
		s.parked = slices.Delete(s.parked, i, i+1)
	}
}

func (s *slots) release(id store.TaskID) {
	if held := s.held[id]; held != nil {
		s.releaseAgent(held)
		s.byStep[held.step]--
		s.unpark(id)
		delete(s.held, id)
	}
}

func (s *slots) launched(id store.TaskID) bool {
	held := s.held[id]
	return held != nil && held.launched
}
