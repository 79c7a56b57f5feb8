package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
)

var errIndivisible = errors.New("an entry is too long for one message")

// Split returns the messages that carry a reply, which is a compact JSON object
// without an id. Each has the id, if there is one, and all but the last have
// "more":true.
func Split(id, reply []byte) ([][]byte, error) {
	room := MaxFromDaemon - len(`"id":,"more":true,`) - len(id)
	parts, err := divide(reply, room)
	if err != nil {
		return nil, err
	}
	for i, part := range parts {
		if i < len(parts)-1 {
			part = Prepend("more", []byte("true"), part)
		}
		parts[i] = Prepend("id", id, part)
	}
	return parts, nil
}

// divide cuts a JSON value into values of the same type, of at most room octets.
func divide(value []byte, room int) ([][]byte, error) {
	switch {
	case len(value) <= room:
		return [][]byte{value}, nil
	case len(value) <= len("[]"):
		return nil, errIndivisible // an empty one would give no piece, and vanish
	case value[0] == '[':
		return divideList(value, room)
	case value[0] == '{':
		return divideObject(value, room)
	}
	return nil, errIndivisible
}

func divideList(list []byte, room int) ([][]byte, error) {
	var entries []json.RawMessage
	if err := json.Unmarshal(list, &entries); err != nil {
		return nil, err
	}
	p := packer{opening: '[', closing: ']', room: room}
	for _, entry := range entries {
		if len(entry)+len("[]") > room {
			return nil, errIndivisible
		}
		p.add(entry)
	}
	return p.finish(), nil
}

func divideObject(object []byte, room int) ([][]byte, error) {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(object, &members); err != nil {
		return nil, err
	}
	p := packer{opening: '{', closing: '}', room: room}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		label, _ := Marshal(name) // a string cannot fail
		label = append(label, ':')
		pieces, err := divide(members[name], room-len(label)-len("{}"))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		for i, piece := range pieces {
			if i > 0 {
				p.finish() // a name may stand only once in an object
			}
			p.add(slices.Concat(label, piece))
		}
	}
	return p.finish(), nil
}

// A packer fills lists or objects of at most room octets.
type packer struct {
	opening, closing byte
	room             int
	current          []byte
	full             [][]byte
}

func (p *packer) add(item []byte) {
	if len(p.current)+len(item)+len(",]") > p.room {
		p.finish()
	}
	separator := byte(',')
	if p.current == nil {
		separator = p.opening
	}
	p.current = append(append(p.current, separator), item...)
}

// finish closes the current list or object, and returns all so far.
func (p *packer) finish() [][]byte {
	if p.current != nil {
		p.full = append(p.full, append(p.current, p.closing))
		p.current = nil
	}
	return p.full
}

// Join undoes [Split]: of the members that several parts have, lists are joined
// and objects merged in the same way. There is at least one part, and each is
// valid JSON that starts with its value.
func Join(parts []json.RawMessage) (json.RawMessage, error) {
	switch {
	case len(parts) == 1:
		return parts[0], nil
	case bytes.HasPrefix(parts[0], []byte("[")):
		return joinLists(parts)
	case IsJSON(parts[0]):
		return joinObjects(parts)
	}
	return parts[len(parts)-1], nil
}

func joinLists(lists []json.RawMessage) (json.RawMessage, error) {
	all := []json.RawMessage{}
	for _, list := range lists {
		var entries []json.RawMessage
		if err := json.Unmarshal(list, &entries); err != nil {
			return nil, err
		}
		all = append(all, entries...)
	}
	return Marshal(all)
}

func joinObjects(objects []json.RawMessage) (json.RawMessage, error) {
	pieces := make(map[string][]json.RawMessage)
	for _, object := range objects {
		var members map[string]json.RawMessage
		if err := json.Unmarshal(object, &members); err != nil {
			return nil, err
		}
		for name, value := range members {
			pieces[name] = append(pieces[name], value)
		}
	}
	joined := make(map[string]json.RawMessage, len(pieces))
	for name, values := range pieces {
		value, err := Join(values)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		joined[name] = value
	}
	return Marshal(joined)
}
