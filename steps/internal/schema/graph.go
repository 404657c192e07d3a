package schema

import "github.com/barnum/barnum/steps/internal/tree"

// longestChain bounds the subschemas that apply to one value through each
// other, and so the stack of a check.
const longestChain = 100

// subschema is one schema object, and the subschemas that it applies.
type subschema struct {
	node *tree.Node
	// vetted is what the validator is given.
	vetted any
	scope  *dynamicScope
	// here apply to the same value.
	here []*subschema
	// named apply to the member of that key, unnamed to any other member, and
	// members to all of them. tuple applies to an array's first elements, rest
	// to the others, and items to all of them.
	named                                map[string]*subschema
	unnamed, members, tuple, rest, items []*subschema

	visiting bool
	chain    int
}

// measureChain refuses subschemas that lead back to themselves on one value.
func (c *compiler) measureChain(s *subschema) {
	if s.visiting {
		c.refuse(s.node, "a $ref leads back here without entering a property or an item, so a check would never end")
	}
	if s.visiting || s.chain > 0 {
		return
	}
	s.visiting = true
	for _, next := range s.here {
		c.measureChain(next)
		s.chain = max(s.chain, next.chain)
	}
	s.visiting = false
	if s.chain++; s.chain == longestChain+1 {
		c.refuse(s.node, "more than %d schemas apply to one value through each other; flatten them", longestChain)
	}
}

// work takes from budget the most subschemas that checking value can apply,
// and gives up once it is below zero.
func (s *subschema) work(value any, budget int) int {
	budget = apply(s.here, value, budget-1)
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			if budget < 0 {
				break
			}
			if named := s.named[key]; named != nil {
				budget = named.work(member, budget)
			} else {
				budget = apply(s.unnamed, member, budget)
			}
			budget = apply(s.members, member, budget)
		}
	case []any:
		for i := 0; i < len(value) && budget >= 0; i++ {
			if i < len(s.tuple) {
				budget = s.tuple[i].work(value[i], budget)
			} else {
				budget = apply(s.rest, value[i], budget)
			}
			budget = apply(s.items, value[i], budget)
		}
	}
	return budget
}

func apply(all []*subschema, value any, budget int) int {
	for i := 0; i < len(all) && budget >= 0; i++ {
		budget = all[i].work(value, budget)
	}
	return budget
}
