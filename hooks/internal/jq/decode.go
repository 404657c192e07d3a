package jq

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// shallow is the most nesting for which gjson, which reads each level afresh,
// is quicker than encoding/json.
const shallow = 8

var errNotJSON = errors.New("the input is not one JSON value")

// decode reads one value in the types that gojq takes. Numbers keep their
// digits. The order of keys is recorded, unless order is nil.
func decode(data []byte, order *keyOrder) (any, error) {
	if !json.Valid(data) {
		return nil, errNotJSON
	}
	// gjson keeps invalid text as it is, while jq replaces it with U+FFFD.
	if utf8.Valid(data) && !hasSurrogate(data) {
		if value, ok := convert(gjson.ParseBytes(data), shallow, order); ok {
			return value, nil
		}
	}
	var value any
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if order != nil {
		return decodeTokens(decoder, order), nil
	}
	return value, decoder.Decode(&value)
}

// decodeTokens reads JSON that is known to be valid.
func decodeTokens(decoder *json.Decoder, order *keyOrder) any {
	token, _ := decoder.Token()
	if !is[json.Delim](token) {
		return token
	}
	items := []any{}
	for decoder.More() {
		items = append(items, decodeTokens(decoder, order))
	}
	if end, _ := decoder.Token(); end == json.Delim(']') {
		return items
	}
	object, keys := map[string]any{}, []string{}
	for member := range slices.Chunk(items, 2) {
		key := member[0].(string)
		object[key], keys = member[1], append(keys, key)
	}
	order.record(object, keys)
	return object
}

func hasSurrogate(data []byte) bool {
	return bytes.Contains(data, []byte(`\ud`)) || bytes.Contains(data, []byte(`\uD`))
}

func convert(r gjson.Result, depth int, order *keyOrder) (value any, ok bool) {
	switch {
	case r.Type == gjson.Null:
		return nil, true
	case r.Type == gjson.String:
		return r.Str, true
	case r.Type == gjson.Number:
		return json.Number(r.Raw), true
	case r.Type != gjson.JSON:
		return r.Type == gjson.True, true
	case depth == 0:
		return nil, false
	}
	ok = true
	if r.IsArray() {
		array := []any{}
		r.ForEach(func(_, item gjson.Result) bool {
			value, ok = convert(item, depth-1, order)
			array = append(array, value)
			return ok
		})
		return array, ok
	}
	object := map[string]any{}
	var keys []string
	r.ForEach(func(key, item gjson.Result) bool {
		if order != nil {
			keys = append(keys, key.Str)
		}
		object[key.Str], ok = convert(item, depth-1, order)
		return ok
	})
	order.record(object, keys)
	return object, ok
}

// Meaning is the same for two JSON texts that differ only in spacing, key order,
// escapes and ways of writing a number.
func Meaning(text []byte) string {
	value, err := decode(text, nil)
	e := encoder{limit: math.MaxInt64, canonical: true}
	if err != nil || e.encode(value, 0) != nil {
		return string(text)
	}
	return string(e.out)
}

// canonicalNumber writes a number as its significant digits and an exponent.
func canonicalNumber(number string) string {
	mantissa, power, _ := strings.Cut(strings.ToLower(number), "e")
	exponent, err := strconv.ParseInt(cmp.Or(power, "0"), 10, 32)
	if err != nil {
		return number
	}
	whole, fraction, _ := strings.Cut(mantissa, ".")
	digits := strings.TrimRight(whole+fraction, "0")
	exponent += int64(len(whole) - len(digits))
	if digits = strings.TrimLeft(digits, "-0"); digits == "" {
		return "0"
	}
	if number[0] == '-' {
		digits = "-" + digits
	}
	return digits + "e" + strconv.FormatInt(exponent, 10)
}
