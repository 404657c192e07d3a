package steps

import (
	"slices"
	"strings"

	"github.com/barnum/barnum/steps/internal/tree"
)

func (r *resolver) env(n *tree.Node) (env []variable) {
	for _, member := range n.Items() {
		if err := checkVariableName(member.Key); err != nil {
			r.refuse(member, "%v; write NAME: value", err)
		} else if strings.HasPrefix(member.Key, "BARNUM_") {
			r.refuse(member, "names that start with BARNUM_ are barnum's own; choose another")
		}
		env = append(env, variable{member.Key, member.Text})
	}
	return env
}

func (r *resolver) worktree(s *Step, n *tree.Node) {
	s.Worktree = n.True() || n.Is(tree.Object)
	s.Tree = TreeOptions{
		Copy: textsOf(n.Get("copy")), Link: textsOf(n.Get("link")),
		Setup: r.script(&Step{Name: s.Name}, n.Get("setup")), SetupWhen: textsOf(n.Get("setup_when")),
		Sandbox: n.Get("sandbox").True(), Writable: textsOf(n.Get("writable")),
	}
	for _, path := range s.Tree.Link {
		if slices.Contains(s.Tree.Copy, path) {
			r.refuse(n.Get("link"), "%q is also under copy; keep one", path)
		}
	}
	if n.Has("setup_when") && !n.Has("setup") {
		r.warn(n.Member("setup_when"), "there is no setup, so this has no effect")
	}
	if n.Has("writable") && !s.Tree.Sandbox {
		r.warn(n.Member("writable"), "nothing is confined, so this has no effect; add sandbox: true")
	}
}

func (r *resolver) each(s *Step, n *tree.Node) *Each {
	each := &Each{Globs: textsOf(n.Get("glob")), File: n.Get("file").Str(), As: n.Get("as").Str()}
	for _, item := range n.Get("items").Items() {
		each.Items = append(each.Items, item.JSON())
	}
	sources := slices.DeleteFunc([]string{"glob", "file", "script", "items"}, func(key string) bool { return !n.Has(key) })
	if len(sources) != 1 && len(n.Items()) == len(n.Children) {
		r.refuse(n, `give exactly one of "glob", "file", "script" and "items"`)
	}
	if next := s.node.Get("next"); len(s.Next) > 1 || next == nil || len(next.Children) == 0 {
		r.refuse(n, "Each queues tasks of the step's only next, and this step has %d; name exactly one", len(s.Next))
	}
	if n.Get("answer").Str() == "text" || s.node.Has("loop") {
		r.refuse(n, "Each answers with tasks, so it cannot be used with a text answer or a loop")
	}
	return each
}
