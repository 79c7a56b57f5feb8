package api

import (
	"encoding/json"
	"fmt"
	"strconv"

	"mcpttd/api/internal/wire"
)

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
