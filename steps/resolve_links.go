package steps

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/barnum/barnum/steps/internal/schema"
	"github.com/barnum/barnum/steps/internal/tree"
)

func (r *resolver) linked(path string) (string, error) {
	content, err := r.w.source.file(path, r.fromDisk)
	if err != nil {
		return "", fmt.Errorf("cannot read %q: %w", path, err)
	}
	return content, nil
}

func (r *resolver) instructions(n *tree.Node) string {
	if !n.Is(tree.Object) {
		r.warnOfComment(n)
		return n.Str()
	}
	r.exactlyOne(n, "inline", "link")
	link := n.Get("link")
	if link == nil {
		r.warnOfComment(n.Get("inline"))
		return n.Get("inline").Str()
	}
	content, err := r.linked(r.w.source.absolute(link.Text))
	if err != nil {
		r.refuse(link, "%v", err)
	} else if strings.TrimSpace(content) == "" {
		r.warn(link, "the file %q is empty, so the agent gets no instructions; write them there", link.Text)
	}
	return content
}

// exactlyOne wants one of two keys, unless a wrong key has been reported instead.
func (r *resolver) exactlyOne(n *tree.Node, first, second string) {
	if n.Has(first) == n.Has(second) && len(n.Items()) == len(n.Children) {
		r.refuse(n, "give exactly one of %q and %q", first, second)
	}
}

func (r *resolver) valueSchema(s *Step, n *tree.Node) {
	if n == nil {
		return
	}
	source := r.w.source
	path := cmp.Or(source.Path, source.absolute(inlineName))
	if link := n.Member("link"); link != nil {
		if link.Kind != tree.String || len(n.Children) > 1 {
			r.refuse(link, `a link is {"link": FILE} and nothing else; to add keywords to a file's schema, use $ref`)
			return
		}
		path = source.absolute(link.Text)
		var err error
		if n, err = r.schemaFile(path); err != nil {
			r.refuse(link, "%v", err)
			return
		}
	}
	var problems []tree.Problem
	s.ValueSchema = n.JSON()
	if s.schema, problems = schema.Compile(n, path, r.schemaFile); s.schema != nil {
		r.w.warnings = append(r.w.warnings, s.schema.Warnings...)
	}
	r.problems = append(r.problems, problems...)
}

func (r *resolver) schemaFile(path string) (*tree.Node, error) {
	if root := r.documents[path]; root != nil {
		return root, nil
	}
	content, err := r.linked(path)
	if err != nil {
		return nil, err
	}
	name := r.w.source.shown(path)
	root, problem := tree.Parse(name, []byte(content))
	if problem != nil {
		return nil, fmt.Errorf("cannot read %q: %w", name, problem)
	}
	r.problems = append(r.problems, root.Repeats()...)
	r.w.warnings = append(r.w.warnings, root.Slips()...)
	r.documents[path] = root
	return root, nil
}
