package sipua

import (
	"slices"
	"time"

	"mcpttd/client/sipuri"
)

// maxDatagram is the longest request for which UDP is the first choice (RFC 3261 18.1.1).
const maxDatagram = 1300

// sender sends requests in order, with one set of credentials. Each user has one
// for its messages, and each binding one for its REGISTERs, since a challenge
// from the registrar is not good for the server.
type sender struct {
	key        string // in UA.users; empty for a binding's
	account    Account
	configured bool
	removed    timer // keeps a removed user's credentials for its last requests
	registered
	credentials

	queue    []*Transaction // still to leave
	blocked  bool           // it is in UA.blocked
	pending  int
	streamed int // attempts that are unanswered on the connection
}

// user returns the sender of a user's messages. A user that is not configured
// (any more) has one for as long as it has transactions.
func (ua *UA) user(id sipuri.URI) *sender {
	s := ua.users[id.Key()]
	if s == nil {
		s = &sender{key: id.Key()}
		ua.users[s.key] = s
	}
	return s
}

func (ua *UA) forget(s *sender) {
	if !s.configured && !s.removed.running() && s.pending == 0 && ua.users[s.key] == s {
		delete(ua.users, s.key)
	}
}

// flush sends a sender's requests until one has to wait.
func (ua *UA) flush(s *sender) {
	for len(s.queue) > 0 && !s.reading {
		if !ua.dispatch(s.queue[0]) {
			if !s.blocked {
				s.blocked = true
				ua.blocked = append(ua.blocked, s)
			}
			return
		}
	}
}

// dispatch sends or ends the first of a sender's queue, and reports false if it
// has to wait for the proxy's address, a connection or room in the window.
func (ua *UA) dispatch(tx *Transaction) bool {
	p := &ua.proxy
	switch {
	case tx.stopped.Load():
		ua.end(tx, nil, errStopped)
		return true
	case p.err != nil:
		ua.end(tx, nil, p.err)
		if len(p.addrs) > 0 {
			ua.networkChanged() // in case the news of a new route was missed
		}
		return true
	case !p.target.IsValid():
		return false
	case p.stream == nil && ua.cfg.Transport != udp:
		ua.connect()
		return false
	case ua.awaitWindow():
		return false
	}

	req, s := ua.build(tx), p.stream
	if ua.cfg.Transport == udp {
		// A short request follows its sender's long ones, so as not to overtake them.
		switch long := !ua.cfg.KeepLongOnUDP && len(req.String()) > maxDatagram; {
		case !long && tx.sender.streamed == 0:
			s = nil
		case s != nil:
		case !p.udpOnly:
			ua.connect()
			return false
		case time.Since(p.dialled) >= probeTime:
			ua.connect()
		}
	}
	tx.sender.queue = slices.Delete(tx.sender.queue, 0, 1)
	tx.markSent(s)
	if s != nil {
		ua.byStream(req)
	}
	ua.transmit(tx, req, s, p.target)
	return true
}

func (ua *UA) takeBlocked() []*sender {
	blocked := ua.blocked
	ua.blocked = nil
	for _, s := range blocked {
		s.blocked = false
	}
	return blocked
}

func (ua *UA) flushBlocked() {
	for _, s := range ua.takeBlocked() {
		ua.flush(s)
	}
}

func (ua *UA) failBlocked(why error) {
	for _, s := range ua.takeBlocked() {
		for len(s.queue) > 0 {
			ua.end(s.queue[0], nil, why)
		}
	}
}
