package server

import (
	"cmp"
	"encoding/json"
	"fmt"
	"sync/atomic"

	"mcpttd/api"
	"mcpttd/api/internal/wire"
)

const (
	// requestBudget bounds the weight of one connection's unanswered calls and
	// unwritten replies. While it is spent, no request is read.
	requestBudget = 256 << 10
	// minWeight lets 64 calls be unanswered.
	minWeight = requestBudget / 64
	// maxErrorMessage is in characters.
	maxErrorMessage = 1024
)

// weigh returns what a request of this size takes from the budget.
func weigh(request api.Request, size int) int {
	if _, ok := request.(api.StatusRequest); ok {
		return requestBudget // its reply may be of any length, so one at a time
	}
	return max(size, minWeight)
}

// Call is a request that awaits its reply. Every call must be answered, by
// [Call.Reply] or [Call.Fail], from any goroutine. Neither waits for the app, and
// only the first answer counts.
type Call struct {
	Conn *Conn
	// Request is a value of a request type, with its required members present
	// and all within range. URIs are not checked.
	Request api.Request

	id       json.RawMessage
	weight   int
	answered atomic.Bool
}

func (c *Conn) newCall(id json.RawMessage, weight int) *Call {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unanswered += weight
	return &Call{Conn: c, id: id, weight: weight}
}

// Reply answers the call; nil is the empty reply. The reply is encoded on the
// caller's goroutine, which for the status of many users takes milliseconds.
func (c *Call) Reply(reply api.Reply) {
	body, err := marshalReply(reply)
	if err != nil {
		c.Fail(api.Errorf(api.CodeInternal, "cannot write the reply: %v", err))
		return
	}
	parts, err := wire.Split(c.id, body)
	if err != nil {
		c.Fail(api.Errorf(api.CodeTooLong, "cannot send the reply: %v", err))
		return
	}
	c.answer(parts...)
}

// Fail refuses the call.
func (c *Call) Fail(refusal *api.Error) {
	body, _ := wire.Marshal(struct { // two strings cannot fail
		Error api.Error `json:"error"`
	}{api.Error{
		Code:    cmp.Or(refusal.Code, api.CodeInternal),
		Message: fmt.Sprintf("%.*s", maxErrorMessage, refusal.Message),
	}})
	c.answer(wire.Prepend("id", c.id, body))
}

func (c *Call) answer(parts ...[]byte) {
	if c.answered.Swap(true) {
		return
	}
	conn := c.Conn
	conn.mu.Lock()
	defer conn.mu.Unlock()
	for _, part := range parts {
		conn.put(message{classReply, part})
	}
	conn.unanswered -= c.weight
	conn.roomFreed.Raise()
}

func marshalReply(reply api.Reply) ([]byte, error) {
	switch r := reply.(type) {
	case nil:
		return []byte("{}"), nil
	case api.Status:
		return wire.Marshal(withLists(r))
	case *api.Status:
		return wire.Marshal(withLists(*r))
	}
	return wire.Marshal(reply)
}

// withLists makes empty lists [] rather than null, so that scripts can range
// over them.
func withLists(s api.Status) api.Status {
	s.Users, s.Bearers, s.Mappings = list(s.Users), list(s.Bearers), list(s.Mappings)
	s.Sessions, s.Subchannels, s.Warnings = list(s.Sessions), list(s.Subchannels), list(s.Warnings)
	s.Calls = list(s.Calls)
	return s
}

func list[T any](entries []T) []T {
	if entries == nil {
		return []T{}
	}
	return entries
}
