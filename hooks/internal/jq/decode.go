package jq

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// shallow is the most nesting for which gjson, which reads each level afresh,
// is quicker than encoding/json.
const shallow = 8

var errNotJSON = errors.New("the input is not one JSON value")

// decode reads one value in the types that gojq takes. Numbers keep their digits.
func decode(data []byte) (any, error) {
	if !json.Valid(data) {
		return nil, errNotJSON
	}
	// gjson keeps invalid text as it is, while jq replaces it with U+FFFD.
	if utf8.Valid(data) && !hasSurrogate(data) {
		if value, ok := convert(gjson.ParseBytes(data), shallow); ok {
			return value, nil
		}
	}
	var value any
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	return value, decoder.Decode(&value)
}

func hasSurrogate(data []byte) bool {
	return bytes.Contains(data, []byte(`\ud`)) || bytes.Contains(data, []byte(`\uD`))
}

func convert(r gjson.Result, depth int) (value any, ok bool) {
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
			value, ok = convert(item, depth-1)
			array = append(array, value)
			return ok
		})
		return array, ok
	}
	object := map[string]any{}
	r.ForEach(func(key, item gjson.Result) bool {
		object[key.Str], ok = convert(item, depth-1)
		return ok
	})
	return object, ok
}

// Meaning is the same for two JSON texts that differ only in spacing, key order,
// escapes and ways of writing a number.
func Meaning(text []byte) string {
	value, err := decode(text)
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
