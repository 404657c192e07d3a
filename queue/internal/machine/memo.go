package machine

import "github.com/barnum/barnum/store"

// memoSize is how many answers a memo keeps, at the least.
const memoSize = 64

// memo remembers recent answers about tasks' ancestry, so that a walk up a deep chain
// stops where the one before began. Its zero value is empty.
type memo[V any] struct{ newer, older map[store.TaskID]V }

func (m *memo[V]) get(id store.TaskID) (V, bool) {
	answer, known := m.newer[id]
	if !known {
		answer, known = m.older[id]
	}
	return answer, known
}

func (m *memo[V]) set(id store.TaskID, answer V) {
	if m.newer == nil || len(m.newer) >= memoSize {
		m.newer, m.older = map[store.TaskID]V{}, m.newer
	}
	m.newer[id] = answer
}

func (m *memo[V]) clear() { *m = memo[V]{} }
