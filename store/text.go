package store

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// A packed text starts with one of these. Long ones are compressed, and kept out of
// the buckets that change often, since bbolt rewrites a whole page for any key in it.
const (
	// inline is followed by the text.
	inline = iota
	// inPieces is followed by a storedText.
	inPieces
	// fromText is followed by a storedText, and then a packed delta against that.
	fromText
	// fromValue is followed by a task's id, and then a packed delta against its value.
	fromValue
)

const (
	// longText is the size from which a text is packed.
	longText = 1 << 10
	// pieceSize is how much is compressed together, and so read for any part of it.
	pieceSize = 64 << 10
	// recentTexts is how many of a task's latest long texts a new one is compared with.
	recentTexts = 3
)

// The options are constant and valid, so these cannot fail.
var (
	compressor = sync.OnceValue(func() *zstd.Encoder {
		encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(pieceSize), zstd.WithAllLitEntropyCompression(true), zstd.WithEncoderCRC(false))
		return encoder
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(2*pieceSize))
		return decoder
	})
)

// storedText is a run of pieces in the bucket of texts. Pieces never change.
type storedText struct{ first, size uint64 }

func (s storedText) appendTo(record []byte) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(record, s.first), s.size)
}

func (f *fields) storedText() storedText {
	first := f.number()
	return storedText{first, f.number()}
}

// textCache spares a transaction from unpacking and indexing the same text again.
type textCache struct {
	base    deltaBase
	baseIs  storedText
	value   deltaBase
	valueOf TaskID
	piece   []byte
	pieceIs uint64
}

// pack stores a text, as a delta if it has much in common with the value of the
// task that it belongs to, or with one of that task's latest texts.
func (tx *Tx) pack(owner TaskID, text []byte) []byte {
	if len(text) < longText || owner == 0 {
		return tx.packAlone(text)
	}
	if tx.texts.valueOf != owner {
		tx.texts.value, tx.texts.valueOf = deltaBase{text: tx.addedValue(owner)}, owner
	}
	var fromOwnValue []byte
	if len(tx.texts.value.text) >= longText/2 {
		fromOwnValue = tx.texts.value.delta(text)
	}
	if fromOwnValue == nil || len(fromOwnValue) >= longText {
		if delta, base := tx.recentDelta(owner, text); delta != nil && (fromOwnValue == nil || len(delta) < len(fromOwnValue)) {
			return append(base.appendTo([]byte{fromText}), tx.packAlone(delta)...)
		}
	}
	if fromOwnValue != nil {
		return append(binary.AppendUvarint([]byte{fromValue}, uint64(owner)), tx.packAlone(fromOwnValue)...)
	}
	stored := tx.storePieces(text)
	recent := stored.appendTo(nil)
	for _, earlier := range tx.recentOf(owner, recentTexts-1) {
		recent = earlier.appendTo(recent)
	}
	tx.SetBlob(owner, recentList, recent)
	// A fan-out's values are about to be looked for in it.
	tx.texts.base, tx.texts.baseIs = deltaBase{text: text}, stored
	return stored.appendTo([]byte{inPieces})
}

// packValue stores a new task's value, as a part of what its parent printed if it
// is one. It is never a delta against another value, so reading one follows no chain.
func (tx *Tx) packValue(parent TaskID, value []byte) []byte {
	if len(value) >= longText && parent != 0 {
		if delta, base := tx.recentDelta(parent, value); delta != nil {
			return append(base.appendTo([]byte{fromText}), tx.packAlone(delta)...)
		}
	}
	return tx.packAlone(value)
}

func (tx *Tx) packAlone(text []byte) []byte {
	if len(text) < longText {
		return append(append(make([]byte, 0, 1+len(text)), inline), text...)
	}
	return tx.storePieces(text).appendTo([]byte{inPieces})
}

func (tx *Tx) recentOf(owner TaskID, limit int) (texts []storedText) {
	for list := fields(tx.Blob(owner, recentList)); len(list) > 0 && len(texts) < limit; {
		texts = append(texts, list.storedText())
	}
	return texts
}

func (tx *Tx) recentDelta(owner TaskID, text []byte) ([]byte, storedText) {
	// Reading a huge text back is not worth what a small one could save.
	const mostSizeRatio = 16
	for _, base := range tx.recentOf(owner, recentTexts) {
		if tx.texts.baseIs != base {
			if base.size > mostSizeRatio*uint64(len(text)) {
				continue
			}
			tx.texts.base, tx.texts.baseIs = deltaBase{text: tx.readPieces(nil, base, 0, base.size)}, base
		}
		if delta := tx.texts.base.delta(text); delta != nil {
			return delta, base
		}
	}
	return nil, storedText{}
}

func (tx *Tx) storePieces(text []byte) storedText {
	bucket := tx.bucket(textBucket)
	stored := storedText{bucket.Sequence() + 1, uint64(len(text))}
	var compressed []byte
	for piece := range slices.Chunk(text, pieceSize) {
		number, err := bucket.NextSequence()
		must(err)
		compressed = compressor().EncodeAll(piece, compressed[:0])
		must(bucket.Put(numberKey(nil, number), seal(compressed)))
	}
	return stored
}

// readPieces appends a range of a stored text.
func (tx *Tx) readPieces(to []byte, text storedText, offset, length uint64) []byte {
	if offset > text.size || length > text.size-offset {
		panic(damage("a text is cut short"))
	}
	to = slices.Grow(to, int(length))
	for end := offset + length; offset < end; {
		if number := text.first + offset/pieceSize; tx.texts.pieceIs != number {
			piece, err := decompressor().DecodeAll(unseal(tx.bucket(textBucket).Get(numberKey(nil, number))), tx.texts.piece[:0])
			if err != nil {
				panic(damage("a text cannot be read: %v", err))
			}
			tx.texts.piece, tx.texts.pieceIs = piece, number
		}
		rest, size := fields(tx.texts.piece), min(end-offset, pieceSize-offset%pieceSize)
		rest.take(offset % pieceSize)
		to, offset = append(to, rest.take(size)...), offset+size
	}
	return to
}

// unpack returns a text that outlives the transaction, and is never nil.
func (tx *Tx) unpack(packed fields) []byte {
	switch form := packed.number(); form {
	case inline:
		return append([]byte{}, packed...)
	case inPieces:
		text := packed.storedText()
		return tx.readPieces(nil, text, 0, text.size)
	case fromText:
		base := packed.storedText()
		return applyDelta(tx.unpack(packed), func(to []byte, offset, length uint64) []byte { return tx.readPieces(to, base, offset, length) })
	case fromValue:
		value := tx.addedValue(TaskID(packed.number()))
		return applyDelta(tx.unpack(packed), func(to []byte, offset, length uint64) []byte {
			rest := fields(value)
			rest.take(offset)
			return append(to, rest.take(length)...)
		})
	default:
		panic(damage("a text has the unknown form %d", form))
	}
}

// getText reads what putText stored, or nil.
func (tx *Tx) getText(bucket bucketID, key []byte) []byte {
	sealed := tx.bucket(bucket).Get(key)
	if sealed == nil {
		return nil
	}
	data, packed := openSealed(sealed)
	if packed {
		return tx.unpack(data)
	}
	return bytes.Clone(data)
}

// putText stores a text under a key; nil removes it.
func (tx *Tx) putText(bucket bucketID, key []byte, owner TaskID, text []byte) {
	switch {
	case text == nil:
		must(tx.bucket(bucket).Delete(key))
	case len(text) < longText:
		must(tx.bucket(bucket).Put(key, seal(text)))
	default:
		must(tx.bucket(bucket).Put(key, sealPacked(tx.pack(owner, text))))
	}
}
