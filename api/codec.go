package api

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"

	"mcpttd/api/internal/wire"
)

func marshalRequest(id uint64, request Request) ([]byte, error) {
	if keys, ok := request.(KeysSet); ok {
		request = openKeysSet{keys, hex.EncodeToString(keys.Key), hex.EncodeToString(keys.Rand)}
	}
	message, err := wire.Marshal(request)
	if err != nil {
		return nil, fmt.Errorf("writing the request %s: %w", request.Op(), err)
	}
	message = wire.Prepend("op", []byte(strconv.Quote(request.Op())), message)
	message = wire.Prepend("id", strconv.AppendUint(nil, id, 10), message)
	if len(message) > wire.MaxToDaemon {
		return nil, Errorf(CodeTooLong, "the request has %d octets; the limit is %d", len(message), wire.MaxToDaemon)
	}
	return message, nil
}

// openKeysSet is a [KeysSet] with its secrets written out, for the socket only.
type openKeysSet struct {
	KeysSet
	Key  string `json:"key"`
	Rand string `json:"rand"`
}

// MarshalEvent returns an event as the protocol writes it: one JSON object with
// its name in the member "event".
func MarshalEvent(e Event) ([]byte, error) {
	if unknown, ok := e.(Unknown); ok {
		return wire.Marshal(unknown.JSON)
	}
	members, err := wire.Marshal(e)
	if err != nil {
		return nil, fmt.Errorf("writing the event %s: %w", e.EventName(), err)
	}
	return wire.Prepend("event", []byte(strconv.Quote(e.EventName())), members), nil
}

// unmarshalEvent reads the message of an event. What it cannot read is [Unknown].
func unmarshalEvent(name string, message []byte) Event {
	read := readEvent[name]
	if read != nil {
		if e, err := read(message); err == nil {
			return e
		}
	}
	return Unknown{Name: name, JSON: message}
}

var readEvent = map[string]func([]byte) (Event, error){
	"mapped":       readAs[Mapped],
	"path":         readAs[PathChanged],
	"unmapped":     readAs[Unmapped],
	"paging":       readAs[Paging],
	"notify":       readAs[Notify],
	"affiliation":  readAs[Affiliation],
	"call":         readAs[Call],
	"floor":        readAs[FloorChanged],
	"dropped":      readAs[Dropped],
	"bearer":       readAs[BearerChanged],
	"radio":        readAs[RadioChanged],
	"report":       readAs[Report],
	"registration": readAs[RegistrationChanged],
	"mikey":        readAs[MIKEY],
	"radio.start":  readAs[RadioStart],
	"radio.stop":   readAs[RadioStop],
	"sip.send":     readAs[SIPSend],
}

func readAs[E Event](message []byte) (Event, error) {
	var e E
	err := json.Unmarshal(message, &e)
	return e, err
}
