package subchannel

import (
	"bytes"
	"encoding/binary"
)

// A field is an ID, the length of the value, the value and zeros (TS 24.380
// 8.1.3). From this ID on, the length takes two octets.
const firstLongField = 192

// maxValue is the longest value of the fields that this package writes.
const maxValue = 0xff

// alignment says what a field's zeros bring to a multiple of four octets.
type alignment uint8

const (
	wholeField alignment = iota // the published coding
	valueAlone                  // the wording of the drafts
)

type field struct {
	id    uint8
	value []byte
}

// splitFields returns the fields up to the first that overruns data. They are
// neat if there is none such and all padding is zero, which is how a reading
// with the right alignment is told from one that merely stayed within bounds.
func splitFields(data []byte, align alignment) (fields []field, neat bool) {
	return appendFields(nil, data, align)
}

// readFields appends the fields of data to room. It prefers the published
// alignment, unless only the other one is neat.
func readFields(room []field, data []byte) []field {
	if fields, neat := appendFields(room, data, wholeField); neat {
		return fields
	}
	if fields, neat := appendFields(room, data, valueAlone); neat {
		return fields
	}
	fields, _ := appendFields(room, data, wholeField)
	return fields
}

func appendFields(fields []field, data []byte, align alignment) (_ []field, neat bool) {
	neat = true
	for zeros := len(data) - len(bytes.TrimRight(data, "\x00")); len(data) > zeros; {
		header := 2
		if data[0] >= firstLongField {
			header = 3
		}
		if len(data) < header {
			return fields, false
		}
		size := int(data[1])
		if header == 3 {
			size = int(binary.BigEndian.Uint16(data[1:]))
		}
		end := header + size
		if end > len(data) {
			return fields, false
		}
		if size > 0 {
			fields = append(fields, field{id: data[0], value: data[header:end]})
		}
		next := min(end+align.padding(header, size), len(data))
		neat = neat && allZero(data[end:next])
		data = data[next:]
	}
	return fields, neat
}

// appendField writes a field whose value has at most maxValue octets.
func appendField(data []byte, align alignment, id uint8, value []byte) []byte {
	data = append(data, id, uint8(len(value)))
	data = append(data, value...)
	return append(data, make([]byte, align.padding(2, len(value)))...)
}

func (a alignment) padding(header, value int) int {
	if a == valueAlone {
		return padding(value)
	}
	return padding(header + value)
}

// padding returns what size lacks to a multiple of four.
func padding(size int) int { return -size & (word - 1) }

func allZero(data []byte) bool {
	for _, octet := range data {
		if octet != 0 {
			return false
		}
	}
	return true
}
