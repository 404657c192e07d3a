package store

import "encoding/binary"

// fewSpans is how many spans of children a record holds as JSON.
const fewSpans = 8

// taskRecord is a task as stored. Each iteration or restart adds a span of children,
// and a long list in JSON would make every later change to the task slow.
type taskRecord struct {
	*Task
	Spans []byte `json:"spans,omitempty"`
}

func marshalTask(t *Task) []byte {
	if len(t.Children) <= fewSpans {
		return marshal(t)
	}
	record, end := taskRecord{Task: new(*t)}, TaskID(0)
	record.Children = nil
	for _, span := range t.Children {
		size := uint64(span.Count) << 1
		if span.Finally {
			size |= 1
		}
		record.Spans = binary.AppendUvarint(binary.AppendUvarint(record.Spans, uint64(span.First-end)), size)
		end = span.First + TaskID(span.Count)
	}
	return marshal(record)
}

func unmarshalTask(data []byte, t *Task) {
	record, end := taskRecord{Task: t}, TaskID(0)
	if unmarshal(data, &record); record.Spans == nil {
		return
	}
	t.Children = make([]Span, 0, len(record.Spans)/2+1)
	for packed := fields(record.Spans); len(packed) > 0; {
		first, size := end+TaskID(packed.number()), packed.number()
		t.Children = append(t.Children, Span{First: first, Count: int(size >> 1), Finally: size&1 == 1})
		end = first + TaskID(size>>1)
	}
}
