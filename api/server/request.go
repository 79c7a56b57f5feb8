package server

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"mcpttd/api"
	"mcpttd/api/internal/wire"
)

// maxID bounds an id, which every part of a reply repeats.
const maxID = 1024

// members are those of a request, not yet decoded.
type members map[string]json.RawMessage

// An op is how one kind of request is read.
type op struct {
	decode   func(members) (api.Request, error)
	required []string
}

var ops = map[string]op{
	"hello":            {decode[api.Hello], nil},
	"join":             {decode[api.Join], []string{"group", "session"}},
	"group.join":       {decode[api.GroupJoin], []string{"group"}},
	"floor.request":    {decode[api.FloorRequest], []string{"handle"}},
	"floor.release":    {decode[api.FloorRelease], []string{"handle"}},
	"emergency.cancel": {decode[api.EmergencyCancel], []string{"handle"}},
	"reload":           {decode[api.Reload], nil},
	"check":            {decode[api.Check], nil},
	"update":           {decode[api.Update], []string{"handle"}},
	"leave":            {decode[api.Leave], []string{"handle"}},
	"status":           {decode[api.StatusRequest], nil},
	"watch":            {decode[api.Watch], nil},
	"forget":           {decode[api.Forget], []string{"system", "bearer"}},
	"sim.set":          {decode[api.SimSet], nil},
	"radio.attach":     {decode[api.RadioAttach], nil},
	"radio.set":        {decode[api.RadioSet], nil},
	"keys.set":         {decode[api.KeysSet], []string{"kind", "key_id", "key", "rand"}},
	"location.set":     {decode[api.LocationSet], nil},
	"sip.deliver":      {decode[api.SIPDeliver], []string{"message"}},
	"sip.attach":       {decode[api.SIPAttach], nil},
	"sip.result":       {decode[api.SIPResult], []string{"token", "status"}},
	"sip.registered":   {decode[api.SIPRegistered], nil},
}

// parseRequest reads a message from an app. It returns the id, if one can be
// found, with a refusal too.
func parseRequest(data []byte) (id json.RawMessage, _ api.Request, _ *api.Error) {
	if len(data) > wire.MaxToDaemon {
		return findID(data), nil, api.Errorf(api.CodeTooLong, "a request has at most %d octets", wire.MaxToDaemon)
	}
	m, err := parseMembers(data)
	if err != nil {
		return findID(data), nil, badRequest(err)
	}
	if id = m["id"]; len(id) > maxID {
		return nil, nil, badRequest(fmt.Errorf("id: longer than %d octets", maxID))
	}
	var name string
	if json.Unmarshal(m["op"], &name) != nil || name == "" {
		return id, nil, badRequest(errors.New("op: missing, or not a string"))
	}
	op, ok := ops[name]
	if !ok {
		return id, nil, api.Errorf(api.CodeUnknownOp, "op: %.40q is unknown", name)
	}
	request, err := op.read(m)
	if err != nil {
		return id, nil, badRequest(err)
	}
	return id, request, nil
}

func badRequest(err error) *api.Error {
	return &api.Error{Code: api.CodeBadRequest, Message: err.Error()}
}

func parseMembers(data []byte) (members, error) {
	switch {
	case len(data) == 0:
		return nil, errors.New("the message is empty")
	case !wire.IsJSON(bytes.TrimLeft(data, " \t\r\n")):
		return nil, errors.New("a request is one JSON object")
	case !utf8.Valid(data):
		return nil, errors.New("the message is not UTF-8")
	}
	var m members
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(data, &m)); ok {
		// Its text quotes the message, which may hold a key.
		return nil, fmt.Errorf("the message is not valid JSON at octet %d", syntax.Offset)
	}
	return m, nil
}

// findID returns the id of a message that is broken or cut short, if it stands
// before the fault.
func findID(data []byte) json.RawMessage {
	decoder := json.NewDecoder(bytes.NewReader(data))
	if first, _ := decoder.Token(); first != json.Delim('{') {
		return nil
	}
	for {
		var value json.RawMessage
		name, err := decoder.Token()
		if err != nil || name == json.Delim('}') || decoder.Decode(&value) != nil {
			return nil
		}
		if name == "id" && len(value) <= maxID && utf8.Valid(value) {
			return value
		}
	}
}

func (o op) read(m members) (api.Request, error) {
	for _, name := range o.required {
		switch string(m[name]) {
		case "", "null", `""`:
			return nil, fmt.Errorf("%s: missing", name)
		}
	}
	request, err := o.decode(m)
	if err != nil {
		return nil, err
	}
	return request, check(request)
}

// decode reads the members one by one, because the error of a type that reads
// itself does not say in which member it stood.
func decode[R api.Request](m members) (api.Request, error) {
	var request R
	for _, name := range slices.Sorted(maps.Keys(m)) {
		// Package json would take "Group" for "group", but it is unknown.
		if strings.Trim(name, "abcdefghijklmnopqrstuvwxyz_") != "" {
			continue
		}
		if err := json.Unmarshal(wire.Prepend(name, m[name], []byte("{}")), &request); err != nil {
			return nil, fmt.Errorf("%s: %w", name, explain(err))
		}
	}
	return request, nil
}

// explain words a type error without Go's names for things.
func explain(err error) error {
	mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return err
	}
	found, _, _ := strings.Cut(mismatch.Value, " ")
	return fmt.Errorf("expected %s, found this %s", describe(mismatch.Type), found)
}

func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Pointer:
		return describe(t.Elem())
	case reflect.Bool:
		return "true or false"
	case reflect.String:
		return "a string"
	case reflect.Struct:
		return "an object"
	case reflect.Slice:
		if t.Elem().Kind() == reflect.Uint8 {
			return "a string"
		}
		return "a list"
	case reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		if t == reflect.TypeFor[api.KeyID]() {
			return "a string"
		}
		return fmt.Sprintf("a whole number from 0 to %d", ^uint64(0)>>(64-t.Bits()))
	}
	return "a whole number"
}
