package schema

import (
	"maps"
	"net/url"

	"github.com/barnum/barnum/steps/internal/tree"
)

// recursiveAnchor is the name under which $recursiveAnchor counts as a dynamic anchor.
const recursiveAnchor = ""

// dynamicScope holds, for each name, the outermost dynamic anchor on the way from
// the root to a subschema. A subschema is compiled once for each scope in which
// it is reached, so that every $dynamicRef has one known target.
type dynamicScope struct {
	anchors map[string]*tree.Node
	inner   map[*resource]*dynamicScope
}

// enter gives the scope inside a resource, which is d itself if that adds no name.
func (d *dynamicScope) enter(r *resource) *dynamicScope {
	if r == nil || len(r.dynamicAnchors) == 0 {
		return d
	}
	if d.inner[r] == nil {
		anchors := maps.Clone(r.dynamicAnchors)
		maps.Copy(anchors, d.anchors)
		if d.inner == nil {
			d.inner = map[*resource]*dynamicScope{}
		}
		if d.inner[r] = d; len(anchors) > len(d.anchors) {
			d.inner[r] = &dynamicScope{anchors: anchors}
		}
	}
	return d.inner[r]
}

// redirect gives the schema that a reference leads to, from the one that it names.
func (d *dynamicScope) redirect(ref, named *tree.Node) *tree.Node {
	name, dynamic := recursiveAnchor, ref.Key == "$recursiveRef" && named.Get("$recursiveAnchor").True()
	if written, err := url.Parse(ref.Text); err == nil && ref.Key == "$dynamicRef" {
		name = written.Fragment
		dynamic = name != "" && named.Get("$dynamicAnchor").Str() == name
	}
	if outermost := d.anchors[name]; dynamic && outermost != nil {
		return outermost
	}
	return named
}
