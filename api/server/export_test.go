package server

import "time"

// The tests run the server from outside, through these few controls.

const (
	Patience      = patience
	MaxUnanswered = requestBudget / minWeight
)

var ParseRequest = parseRequest

func (s *Server) SetLookInterval(d time.Duration) { s.lookInterval = d }

func (s *Server) SetMaxConnections(n uint64) { s.maxConnections = n }

func (c *Conn) PID() int { return c.pid() }

// Look does what the passing of a second does.
func (c *Conn) Look() { c.look() }

// State tells whether the connection is open, and whether its timer runs.
func (c *Conn) State() (open, looking bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.closed, c.progress.looking
}
