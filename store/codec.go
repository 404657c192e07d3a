package store

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
)

// ErrDamaged marks a file that cannot be read as a run.
var ErrDamaged = errors.New("the run's file is damaged")

// failure carries an error out of a transaction, so that callers need not
// check every read and write.
type failure struct{ error }

func damage(format string, args ...any) failure {
	return failure{fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))}
}

func must(err error) {
	if err != nil {
		panic(failure{err})
	}
}

// bbolt checks only its meta pages, so every value ends in its own checksum.
func seal(parts ...[]byte) []byte {
	size := crc32.Size
	for _, part := range parts {
		size += len(part)
	}
	sealed := make([]byte, 0, size)
	for _, part := range parts {
		sealed = append(sealed, part...)
	}
	return binary.BigEndian.AppendUint32(sealed, crc32.ChecksumIEEE(sealed))
}

// sealPacked marks a value as packed, by inverting its checksum. Format 1 has only plain values.
func sealPacked(parts ...[]byte) []byte {
	sealed := seal(parts...)
	sum := sealed[len(sealed)-crc32.Size:]
	binary.BigEndian.PutUint32(sum, ^binary.BigEndian.Uint32(sum))
	return sealed
}

// openSealed checks a plain or packed value. It returns bytes that live only as long as the transaction.
func openSealed(sealed []byte) (data []byte, packed bool) {
	if end := len(sealed) - crc32.Size; end >= 0 {
		if sum, stored := crc32.ChecksumIEEE(sealed[:end]), binary.BigEndian.Uint32(sealed[end:]); sum == stored || sum == ^stored {
			return sealed[:end], sum != stored
		}
	}
	panic(damage("a record does not match its checksum"))
}

func unseal(sealed []byte) []byte {
	data, _ := openSealed(sealed)
	return data
}

// fields reads the numbers and sized byte strings of a binary record.
type fields []byte

func (f *fields) number() uint64 {
	n, size := binary.Uvarint(*f)
	if size <= 0 {
		panic(damage("a record is cut short"))
	}
	*f = (*f)[size:]
	return n
}

func (f *fields) take(size uint64) []byte {
	if size > uint64(len(*f)) {
		panic(damage("a record is cut short"))
	}
	taken := (*f)[:size:size]
	*f = (*f)[size:]
	return taken
}

func (f *fields) sized() []byte { return f.take(f.number()) }

func appendSized(record, data []byte) []byte {
	return append(binary.AppendUvarint(record, uint64(len(data))), data...)
}

func marshal(record any) []byte {
	data, err := json.Marshal(record)
	must(err)
	return data
}

func unmarshal(data []byte, record any) {
	if err := json.Unmarshal(data, record); err != nil {
		panic(damage("a record cannot be read: %v", err))
	}
}

func encode(record any) []byte         { return seal(marshal(record)) }
func decode(sealed []byte, record any) { unmarshal(unseal(sealed), record) }

func numberKey[N ~uint64 | ~int64](prefix []byte, n N) []byte {
	return binary.BigEndian.AppendUint64(prefix, uint64(n))
}

func lastNumber(key []byte) uint64 {
	if len(key) < 8 {
		panic(damage("a key is cut short"))
	}
	return binary.BigEndian.Uint64(key[len(key)-8:])
}
