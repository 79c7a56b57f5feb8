package rig

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"mcpttd/client/message"
	"mcpttd/client/usage"
	"mcpttd/test/testenv"
)

// Report is a MESSAGE that the server has received.
type Report struct {
	message.Inbound
	Request message.Request
	// At is when it was read.
	At time.Time
	// TCP is the connection that it came on; nil for UDP.
	TCP net.Conn
	// Accepted is whether the server has acted on it.
	Accepted bool
}

// String returns the status and what it is about, as in "listening 000001 s1":
// the bearer's service ID and the user part of a session. A user other than
// Alice comes first, and a location report is "location".
func (r Report) String() string {
	if len(r.Reports) == 0 {
		return strings.TrimSpace(r.who() + " location")
	}
	return strings.TrimSpace(r.who() + " " + r.Reports[0].Status.String() + " " + r.subject())
}

func (r Report) who() string {
	name := r.User.User()
	if r.User.IsZero() { // a location report names its user only in the header
		_, name, _ = strings.Cut(r.Request.Value("P-Preferred-Identity"), ":")
		name, _, _ = strings.Cut(name, "@")
	}
	if name == Alice.MCPTTID.User() {
		return ""
	}
	return name
}

func (r Report) subject() string {
	return strings.TrimSpace(r.Reports[0].Bearer.Service().ID.String() + " " + r.Reports[0].Session.User())
}

// believe follows TS 24.379 14.2.3: a general purpose "not-listening" ends all
// the user's sessions, and a session's ends it on every bearer.
func (s *Server) believe(r Report) {
	key, session := strings.TrimSpace(r.who()+" "+r.subject()), r.Reports[0].Session
	switch r.Reports[0].Status {
	case usage.Listening:
		s.beliefs[key] = r
	case usage.NotListening:
		delete(s.beliefs, key)
		maps.DeleteFunc(s.beliefs, func(_ string, other Report) bool {
			believed := other.Reports[0].Session
			return !believed.IsZero() && (session.IsZero() || session.Equal(believed)) && other.User.Equal(r.User)
		})
	}
}

// Beliefs returns what the server believes to be listened to, sorted, in the
// words of [Report.String] without the status: "000001", "bob 000001 s1".
func (s *Server) Beliefs() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.beliefs))
}

// AwaitBeliefs waits until the server believes exactly this.
func (s *Server) AwaitBeliefs(want ...string) {
	s.t.Helper()
	want = slices.Sorted(slices.Values(want))
	testenv.Eventually(s.t, func() error {
		if got := s.Beliefs(); !slices.Equal(got, want) {
			return fmt.Errorf("the server believes %q, want %q", got, want)
		}
		return nil
	})
}

// Reports returns every report so far, without retransmissions.
func (s *Server) Reports() []Report {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.reports)
}

// Registers returns every REGISTER so far. The server accepts them all.
func (s *Server) Registers() []Report {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.registers)
}

// Next waits for the report after the last one that Next or Skip has passed.
func (s *Server) Next() (report Report) {
	s.t.Helper()
	testenv.Eventually(s.t, func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.taken == len(s.reports) {
			return fmt.Errorf("no report has come after the first %d", s.taken)
		}
		report = s.reports[s.taken]
		s.taken++
		return nil
	})
	return report
}

// Skip passes the reports so far.
func (s *Server) Skip() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.taken = len(s.reports)
}

// Expect waits for exactly these reports next, in this order.
func (s *Server) Expect(want ...string) {
	s.t.Helper()
	for i, text := range want {
		if got := s.Next().String(); got != text {
			s.t.Fatalf("report %d of %q is %q", i+1, want, got)
		}
	}
}
