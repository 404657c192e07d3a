package steps

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/barnum/barnum/steps/internal/shape"
	"github.com/barnum/barnum/steps/internal/tree"
)

// largestWhole is the largest whole number that a float64 holds exactly.
const largestWhole = 1 << 53

func key(name string, s *shape.Shape, doc string) shape.Key {
	return shape.Key{Name: name, Shape: s, Doc: doc}
}

func required(name string, s *shape.Shape, doc string) shape.Key {
	return shape.Key{Name: name, Shape: s, Doc: doc, Required: true}
}

func object(keys ...shape.Key) *shape.Shape {
	return &shape.Shape{Kind: tree.Object, Keys: slices.Clip(keys), Misplaced: map[string]string{}}
}

// misplace has s say where keys belong, when they are put in it by mistake.
func misplace(s *shape.Shape, place string, keys []shape.Key) *shape.Shape {
	for _, k := range keys {
		s.Misplaced[k.Name] = place
	}
	return s
}

func eachMember(each *shape.Shape) *shape.Shape { return &shape.Shape{Kind: tree.Object, Each: each} }

func list(each *shape.Shape) *shape.Shape { return &shape.Shape{Kind: tree.Array, Each: each} }

func either(options ...*shape.Shape) *shape.Shape { return &shape.Shape{Either: options} }

func boolean() *shape.Shape { return &shape.Shape{Kind: tree.Bool} }

func anyText() *shape.Shape { return &shape.Shape{Kind: tree.String} }

func checkedText(check func(string) error) *shape.Shape {
	return &shape.Shape{Kind: tree.String, Check: check}
}

func someText() *shape.Shape {
	return checkedText(func(s string) error {
		if strings.TrimSpace(s) == "" {
			return errors.New("it is empty; give some text")
		}
		return checkArgument(s)
	})
}

// texts is a list of strings, or one string that stands for a list of one.
func texts(each *shape.Shape) *shape.Shape {
	s := either(list(each), each)
	s.Example = "a list of strings"
	return s
}

func oneOf[Word ~string](words ...Word) *shape.Shape {
	s := anyText()
	for _, word := range words {
		s.Words = append(s.Words, string(word))
	}
	return s
}

func between(low, high float64) *shape.Shape {
	return &shape.Shape{Kind: tree.Number, Min: low, Max: high}
}

func wholeBetween(low, high float64) *shape.Shape {
	return &shape.Shape{Kind: tree.Number, Min: low, Max: high, Whole: true}
}

func atLeast(low float64) *shape.Shape { return wholeBetween(low, largestWhole) }

// dollars starts above zero, since a limit of zero would be taken for none.
func dollars() *shape.Shape { return between(0.000001, largestWhole) }

func duration() *shape.Shape {
	s := either(between(0, math.MaxUint64), checkedText(func(s string) error { _, err := ParseDuration(s); return err }))
	s.Example = `seconds, or text such as "200ms"`
	return s
}
