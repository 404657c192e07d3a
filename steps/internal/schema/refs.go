package schema

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/barnum/barnum/steps/internal/tree"
)

// scope is what a $ref in a schema object is read against.
type scope struct {
	// file is where the object stands, and base the same as $id has moved it.
	file, base *url.URL
	// refStandsAlone is set by a $schema of draft 7 or earlier, which says to
	// ignore the keywords beside a $ref.
	refStandsAlone bool
	// outer is the base as it was before the object's own $id.
	outer    *url.URL
	resource *resource
}

// resource is a document, or a part of one that has an $id of its own.
type resource struct{ dynamicAnchors map[string]*tree.Node }

func newResource() *resource { return &resource{map[string]*tree.Node{}} }

// metaschemaError says that a reference leads to one of the drafts' own schemas.
type metaschemaError struct{ address string }

func (e *metaschemaError) Error() string { return e.address + " is a metaschema" }

type references struct {
	open   Open
	scopes map[*tree.Node]scope
	byURL  map[string]*tree.Node
	files  []File
}

func newReferences(open Open) references {
	return references{open: open, scopes: map[*tree.Node]scope{}, byURL: map[string]*tree.Node{}}
}

func (r *references) addDocument(root *tree.Node, path string) {
	file := &url.URL{Scheme: "file", Path: path}
	r.byURL[file.String()] = root
	r.index(root, scope{file: file, base: file, resource: newResource(),
		refStandsAlone: strings.Contains(root.Get("$schema").Str(), "json-schema.org/draft-0")})
}

// index records the scope, the $id and the anchors of n and of the schemas in it.
func (r *references) index(n *tree.Node, in scope) {
	in.outer = in.base
	for _, key := range []string{"$id", "id"} {
		if id := n.Get(key); id.Is(tree.String) {
			if named, err := in.base.Parse(id.Text); err == nil {
				r.name(n, named)
				if in.base = withoutFragment(named); in.base.String() != in.outer.String() {
					in.resource = newResource()
				}
			}
			break
		}
	}
	for _, key := range []string{"$anchor", "$dynamicAnchor"} {
		if anchor := n.Get(key); anchor.Is(tree.String) && anchor.Text != "" {
			named := *in.base
			named.Fragment = anchor.Text
			r.name(n, &named)
			if key == "$dynamicAnchor" {
				in.resource.dynamicAnchors[anchor.Text] = n
			}
		}
	}
	if n.Get("$recursiveAnchor").True() && r.byURL[in.base.String()] == n {
		in.resource.dynamicAnchors[recursiveAnchor] = n
	}
	r.scopes[n] = in
	for _, child := range n.Children {
		one := slices.Contains(holdsOne, child.Key)
		if one && child.Kind != tree.Array {
			r.index(child, in)
		} else if one || slices.Contains(holdsList, child.Key) || slices.Contains(holdsNamed, child.Key) {
			for _, member := range child.Children {
				r.index(member, in)
			}
		}
	}
}

// name gives n an address, unless an earlier schema has it.
func (r *references) name(n *tree.Node, address *url.URL) {
	if r.byURL[address.String()] == nil {
		r.byURL[address.String()] = n
	}
}

func withoutFragment(u *url.URL) *url.URL {
	bare := *u
	bare.Fragment, bare.RawFragment = "", ""
	return &bare
}

// resolve finds the schema that a reference in holder names.
func (r *references) resolve(holder, ref *tree.Node) (*tree.Node, error) {
	if ref.Kind != tree.String {
		return nil, fmt.Errorf(`expected a string such as "#/$defs/name", found %s; in YAML, put it in quotes`, ref.Kind)
	}
	written, err := url.Parse(ref.Text)
	if err != nil {
		return nil, fmt.Errorf("not a valid reference: %w", errors.Unwrap(err))
	}
	in := r.scopes[holder]
	// Up to draft 7, an $id beside a $ref does not count.
	if root := r.byURL[withoutFragment(in.outer.ResolveReference(written)).String()]; in.refStandsAlone && root != nil {
		if target := r.fragment(root, written.Fragment); target != nil {
			return target, nil
		}
	}
	address := withoutFragment(in.base.ResolveReference(written))
	if r.byURL[address.String()] == nil {
		if isMetaschema(address.String()) && written.IsAbs() {
			return nil, &metaschemaError{written.String()}
		}
		// An $id may name a web address, while the files lie side by side.
		address = withoutFragment(in.file.ResolveReference(written))
	}
	root, err := r.document(address, withoutFragment(written).String())
	if err != nil {
		return nil, err
	}
	target := r.fragment(root, written.Fragment)
	if target == nil {
		return nil, fmt.Errorf("%q points to nothing; check the part after #", ref.Text)
	}
	return target, nil
}

func (r *references) document(address *url.URL, name string) (*tree.Node, error) {
	if root := r.byURL[address.String()]; root != nil {
		return root, nil
	}
	if address.Scheme != "file" || address.Host != "" {
		return nil, fmt.Errorf("%q is not a local file, and $ref never uses the network; save the schema beside the config", name)
	}
	root, err := r.open(address.Path)
	if err != nil {
		return nil, err
	}
	r.addDocument(root, address.Path)
	r.byURL[address.String()] = root
	r.files = append(r.files, File{Name: name, JSON: root.JSON()})
	return root, nil
}

// fragment follows a JSON pointer from root, or finds an anchor of that name.
func (r *references) fragment(root *tree.Node, fragment string) *tree.Node {
	in := r.scopes[root]
	if fragment != "" && fragment[0] != '/' {
		named := *in.base
		named.Fragment = fragment
		return r.byURL[named.String()]
	}
	n := root
	for _, token := range strings.Split(fragment, "/")[1:] {
		if i, err := strconv.Atoi(token); err == nil && n.Kind == tree.Array && 0 <= i && i < len(n.Children) {
			n = n.Children[i]
		} else if n = n.Member(strings.NewReplacer("~1", "/", "~0", "~").Replace(token)); n == nil {
			return nil
		}
	}
	if _, indexed := r.scopes[n]; !indexed {
		r.index(n, in)
	}
	return n
}
