package steps

// Traits names the step's phases and features, in a word each.
func (s *Step) Traits() (traits []string) {
	add := func(has bool, word string) {
		if has {
			traits = append(traits, word)
		}
	}
	script := s.Action.Script
	add(s.Pre != nil, "pre")
	add(script == nil, "agent")
	add(script != nil && script.Filter == "" && script.Each == nil, "command")
	add(script != nil && script.Each != nil, "each")
	add(script != nil && script.Filter != "", "jq")
	add(len(s.Gates) > 0, "gates")
	add(s.Post != nil, "post")
	add(s.Finally != nil, "finally")
	add(s.Loop != nil, "loop")
	add(s.Group != nil, "group")
	add(s.Worktree, "worktree")
	return traits
}
