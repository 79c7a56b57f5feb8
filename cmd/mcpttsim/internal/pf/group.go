package pf

import (
	"net/netip"
	"slices"
	"time"

	"mcpttd/client/sipuri"
)

// CallType is the kind of a group's calls, as a session-type names it.
type CallType string

// The kinds of group call (TS 24.379 10.1.1, 10.1.2).
const (
	Prearranged CallType = "prearranged"
	Chat        CallType = "chat"
)

// Group is a group and the rules of its calls.
type Group struct {
	Name        string
	ID, Session sipuri.URI
	Type        CallType
	// FloorPort gives floor control a port of its own on a bearer.
	FloorPort bool
	// Queue is how many floor requests may wait.
	Queue int
	// TalkLimit is how long a user may hold the floor.
	TalkLimit time.Duration
}

type group struct {
	Group
	members  map[*user]*member
	mappings []*mapping
	musik    *key
	explicit bool // musik is not the default one

	// caller began the call that is going on; zero while there is none.
	caller sipuri.URI
	// dispatched keeps a call that the server began going without any leg.
	dispatched bool
	emergency  bool

	talker   *talker // nil while the floor is idle
	queue    []floorRequest
	sequence uint16 // of the last Floor Taken or Floor Idle

	lose    int  // percent of the speech on a bearer
	lost    int  // hundredths of a packet that are yet to be lost
	blocked bool // nothing arrives on its subchannels
	packets int  // of speech, so far
}

// member is a user's part in a group.
type member struct {
	affiliated bool
	// left keeps a user who has left or refused the present call from being invited again.
	left bool
	// legs has two entries after a client's INVITE has crossed the server's, or
	// replaced a leg without BYE. Only the client knows which of them it uses.
	legs      []*leg
	listening []*bearer // as reported
	seen      bool      // the user has affiliated, or listened to the session, at some time
	// app is nil unless one of the simulator's own apps has joined the group.
	app     Participant
	excused bool // the app has left since
	// direct is where an app with its own call control takes unicast.
	direct netip.AddrPort
	paths  Paths
}

// Paths counts the packets of speech that were meant for a user whose app is not
// the simulator's, by the way that they were sent.
type Paths struct {
	Broadcast int `json:"broadcast"`
	Unicast   int `json:"unicast"`
	// Neither counts those that the user had no leg for, or that the air lost.
	Neither int `json:"neither"`
	// Spoken counts the user's own, which the server has relayed.
	Spoken int `json:"spoken"`
}

// Delivery says what should become of a packet.
type Delivery int

const (
	// Owed is a packet that the app must get.
	Owed Delivery = iota
	// Optional is a packet that was sent while the user had no leg, or after the app left.
	Optional
	// Dropped is a packet that the air lost because of [Server.Lose].
	Dropped
)

// Participant checks what one of the simulator's own apps hears and says in a
// group. Its methods must not call the server. Speech is given to it in the
// encoding [OnBearer].
type Participant interface {
	// Due is told each RTP packet and clear floor message of the session before
	// it leaves, by whichever path.
	Due(packet []byte, d Delivery)
	// Spoke is told each RTP packet of the user that has reached the server.
	Spoke(packet []byte)
	// Lost says that the broadcast has gone while the server relies on it.
	Lost()
	// Withdrawn says that the server has accepted "not-listening", and relies on
	// no broadcast that has gone.
	Withdrawn()
}

// inCall reports whether the user has an established leg.
func (m *member) inCall() bool {
	return slices.ContainsFunc(m.legs, func(l *leg) bool { return l.established })
}

// SetParticipant says which app of the simulator is in a group for a user. An app
// with its own call control has no leg, and takes its unicast packets at the
// loopback address direct.
func (s *Server) SetParticipant(user int, group string, app Participant, direct netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.groups[group].members[s.users[user]]
	m.app, m.direct, m.excused = app, direct, false
}

// Excuse says that a user's app is leaving a group, so that nothing more is owed to it.
func (s *Server) Excuse(user int, group string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.groups[group].members[s.users[user]]
	m.direct, m.excused = netip.AddrPort{}, true
}

// Sent returns how many packets of speech a group has had, and by user, how those
// for outside apps were sent.
func (s *Server) Sent(group string) (packets int, outside map[int]Paths) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g, outside := s.groups[group], map[int]Paths{}
	for u, m := range g.members {
		if m.app == nil && m.seen {
			outside[u.index] = m.paths
		}
	}
	return g.packets, outside
}

// groupBy returns the first group that meets a condition, or nil.
func (s *Server) groupBy(meets func(Group) bool) *group {
	if i := slices.IndexFunc(s.config.Groups, meets); i >= 0 {
		return s.groups[s.config.Groups[i].Name]
	}
	return nil
}
