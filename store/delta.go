package store

import (
	"bytes"
	"encoding/binary"
	"math"
)

// A delta spells a text as pieces of its own and ranges of a base text. It is a
// list of: a sized literal, then the offset and length of a range.
const (
	// anchorEvery is the spacing of the places in a base that are indexed, and so about the shortest match.
	anchorEvery = 64
	anchorSize  = 16
	// giveUpAfter is how far a search goes with no match at all.
	giveUpAfter = 256 << 10
)

// deltaBase is a text, with an index that is made when it is first needed.
type deltaBase struct {
	text []byte
	// anchors holds one more than the offset of an anchor, by its hash.
	anchors []uint32
}

func (b *deltaBase) slot(at []byte) *uint32 {
	hash := (binary.LittleEndian.Uint64(at)*0x9e3779b97f4a7c15 ^ binary.LittleEndian.Uint64(at[8:])) * 0xc2b2ae3d27d4eb4f
	return &b.anchors[(hash>>32)%uint64(len(b.anchors))]
}

func (b *deltaBase) index() {
	b.anchors = make([]uint32, 2*len(b.text)/anchorEvery+1)
	// Going backwards lets the first of several like places win, which tends to match longest.
	for at := (len(b.text) - anchorSize) / anchorEvery * anchorEvery; at >= 0; at -= anchorEvery {
		*b.slot(b.text[at:]) = uint32(at) + 1
	}
}

func appendRange(delta, literal []byte, offset, length int) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(appendSized(delta, literal), uint64(offset)), uint64(length))
}

// delta returns nil if the text has too little in common with the base.
func (b *deltaBase) delta(text []byte) (delta []byte) {
	if len(b.text) < anchorEvery || len(b.text) > math.MaxInt32 {
		return nil
	}
	if bytes.HasPrefix(b.text, text) {
		return appendRange(nil, nil, 0, len(text))
	}
	if b.anchors == nil {
		b.index()
	}
	done := 0
	for at := 0; at+anchorSize <= len(text) && at-done < giveUpAfter; {
		from := int(*b.slot(text[at:])) - 1
		length := 0
		if from >= 0 {
			length = commonPrefix(b.text[from:], text[at:])
		}
		if length < anchorEvery/2 {
			at++
			continue
		}
		for at > done && from > 0 && text[at-1] == b.text[from-1] {
			at, from, length = at-1, from-1, length+1
		}
		delta = appendRange(delta, text[done:at], from, length)
		at += length
		done = at
	}
	if saved := done - len(delta); saved < min(len(text), len(b.text))/2 {
		return nil
	}
	return appendRange(delta, text[done:], 0, 0)
}

func commonPrefix(a, b []byte) (n int) {
	const stride = 256
	most := min(len(a), len(b))
	for n+stride <= most && bytes.Equal(a[n:n+stride], b[n:n+stride]) {
		n += stride
	}
	for n < most && a[n] == b[n] {
		n++
	}
	return n
}

// applyDelta spells the text out. CopyRange appends a range of the base.
func applyDelta(delta fields, copyRange func(to []byte, offset, length uint64) []byte) (text []byte) {
	for len(delta) > 0 {
		text = append(text, delta.sized()...)
		offset := delta.number()
		text = copyRange(text, offset, delta.number())
	}
	return text
}
