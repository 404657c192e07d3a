package jq

import (
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/itchyny/gojq"
)

// deepest is the most nesting that a filter's value may have. It leaves room
// for the envelopes around a user's value, whose own limit is checked later.
const deepest = 2000

// ErrTooLong says that the output passed its limit.
var ErrTooLong = errors.New("the output is too long")

var errTooDeep = errors.New("the value is nested too deeply")

// encoder writes values as JSON. Unlike gojq's it can indent, and it
// gives up on a value whose shared parts would expand beyond the limit.
type encoder struct {
	out []byte
	// indent is empty for compact output.
	indent string
	limit  int64
	// spill, if set, takes the output in pieces as it grows.
	spill io.Writer
	// doubtful is set on writing what versions of jq write in different ways.
	doubtful bool
	// canonical writes equal numbers alike.
	canonical bool
	// order gives the order of keys. Without it they are sorted.
	order *keyOrder
}

// spillSize is about the size of those pieces.
const spillSize = 64 << 10

func (e *encoder) encode(value any, depth int) error {
	if depth > jqNesting {
		if e.doubtful = true; depth > deepest {
			return errTooDeep
		}
	}
	switch value := value.(type) {
	case nil:
		e.out = append(e.out, "null"...)
	case bool:
		e.out = strconv.AppendBool(e.out, value)
	case int:
		e.out = strconv.AppendInt(e.out, int64(value), 10)
	case json.Number:
		if e.canonical {
			value = json.Number(canonicalNumber(string(value)))
		}
		e.out = append(e.out, value...)
	case string:
		e.out = AppendString(e.out, value)
	case []any:
		e.out = append(e.out, '[')
		for i, item := range value {
			e.separate(i, depth+1)
			if err := e.encode(item, depth+1); err != nil {
				return err
			}
		}
		e.finish(len(value), depth, ']')
	case map[string]any:
		if err := e.object(value, depth); err != nil {
			return err
		}
	default:
		e.doubtful = e.doubtful || !isPlainNumber(value)
		text, _ := gojq.Marshal(value)
		e.out = append(e.out, text...)
	}
	if int64(len(e.out)) > e.limit {
		return ErrTooLong
	}
	if e.spill != nil && len(e.out) > spillSize {
		_, err := e.spill.Write(e.out)
		e.out = e.out[:0]
		return err
	}
	return nil
}

func (e *encoder) object(object map[string]any, depth int) error {
	keys := make([]string, 0, 8)
	if e.order != nil {
		keys = e.order.of(object)
	} else {
		for key := range object {
			keys = append(keys, key)
		}
		slices.Sort(keys)
	}
	e.out = append(e.out, '{')
	for i, key := range keys {
		e.separate(i, depth+1)
		e.out = append(AppendString(e.out, key), ':')
		if e.indent != "" {
			e.out = append(e.out, ' ')
		}
		if err := e.encode(object[key], depth+1); err != nil {
			return err
		}
	}
	e.finish(len(keys), depth, '}')
	return nil
}

func (e *encoder) separate(index, depth int) {
	if index > 0 {
		e.out = append(e.out, ',')
	}
	if e.indent != "" {
		e.out = append(e.out, '\n')
		for range depth {
			e.out = append(e.out, e.indent...)
		}
	}
}

func (e *encoder) finish(count, depth int, bracket byte) {
	if count > 0 {
		e.separate(0, depth)
	}
	e.out = append(e.out, bracket)
}

// AppendString appends text as a JSON string, escaped as jq escapes it.
func AppendString(out []byte, text string) []byte {
	if !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
		return append(append(append(out, '"'), text...), '"')
	}
	quoted, _ := gojq.Marshal(text)
	return append(out, quoted...)
}
