package pf

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"mcpttd/mbmsif/subchannel"
)

// PacketTime is the speech in one RTP packet.
const PacketTime = 20 * time.Millisecond

// Speech is AMR-WB, as the announced SDP says.
const (
	payloadType      = 97
	samplesPerPacket = 320
)

// speechFrame is one frame of 12.65 kbit/s whose speech bits are all zero, in
// the bandwidth-efficient format of RFC 4867 4.3.
var speechFrame = [33]byte{0xf1, 0x40}

// Participant is a user's app in one group session. Its methods must not call
// the server.
type Participant interface {
	// Addr is where its unicast packets go, on the loopback interface.
	Addr() netip.AddrPort
	// Due is told each RTP packet and clear floor message of the session before
	// it leaves, by whichever path.
	Due(packet []byte)
	// Lost says that the broadcast has gone while the server relies on it.
	Lost()
	// Withdrawn says that the server has accepted "not-listening", and relies on
	// no broadcast that has gone.
	Withdrawn()
}

type group struct {
	Group
	legs     map[*user]*leg
	mappings []*mapping
	musik    *key
	explicit bool   // musik is not the default one
	sequence uint16 // of its last floor message
	silence  func() // ends the present talk burst; nil while the floor is idle
}

// leg is a user's part in a group session.
type leg struct {
	app       Participant // nil if the app is not ours
	listening []*bearer   // as reported
}

func (g *group) legOf(u *user) *leg {
	if g.legs[u] == nil {
		g.legs[u] = new(leg)
	}
	return g.legs[u]
}

// SetParticipant says which app takes part in a group session for a user; nil
// for none.
func (s *Server) SetParticipant(user int, group string, app Participant) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.groups[group].legOf(s.users[user]).app = app
}

// Talk sends Floor Taken, and then speech until [Server.Release]
// (TS 24.380 10.2.3.3, 10.2.3.5).
func (s *Server) Talk(name, talker string) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.groups[name]
	if g.silence != nil {
		return fmt.Errorf("the floor of %s is taken already", name)
	}
	s.did("%s: Floor Taken, %s talks", name, talker)
	if err := s.floor(g, subchannel.FloorMessage{Kind: subchannel.FloorTaken, Talker: talker}); err != nil {
		return err
	}
	next := rtp.Packet{Payload: speechFrame[:], Header: rtp.Header{
		Version: 2, Marker: true, PayloadType: payloadType,
		SSRC: rand.Uint32(), SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32(),
	}}
	g.silence, err = s.repeat(PacketTime, func() error {
		packet, err := next.Marshal()
		if err != nil {
			return err
		}
		next.Marker = false
		next.SequenceNumber++
		next.Timestamp += samplesPerPacket
		return s.distribute(g, packet, packet, func(m *mapping) netip.AddrPort { return m.media })
	})
	return err
}

// Release ends the speech with Floor Idle (TS 24.380 10.2.3.2).
func (s *Server) Release(name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.groups[name]
	if g.silence == nil {
		return fmt.Errorf("nobody talks in %s", name)
	}
	g.silence()
	g.silence = nil
	s.did("%s: Floor Idle", name)
	return s.floor(g, subchannel.FloorMessage{Kind: subchannel.FloorIdle})
}

func (s *Server) floor(g *group, m subchannel.FloorMessage) error {
	g.sequence++
	m.SSRC, m.Sequence = s.ssrc, g.sequence
	packet, err := m.Marshal()
	if err != nil {
		return err
	}
	protected, err := g.musik.protect(packet)
	if err != nil {
		return err
	}
	return s.distribute(g, packet, protected, func(m *mapping) netip.AddrPort { return m.floor })
}

// distribute sends a packet by unicast to those who do not listen to a bearer,
// and its form for broadcast once on each bearer.
func (s *Server) distribute(g *group, packet, broadcast []byte, address func(*mapping) netip.AddrPort) error {
	for u, l := range g.legs {
		if l.app == nil {
			continue
		}
		l.app.Due(packet)
		if len(g.relied(u, l)) > 0 {
			continue
		}
		if _, err := s.air.unicast.WriteToUDPAddrPort(packet, l.app.Addr()); err != nil {
			return err
		}
	}
	for _, m := range g.mappings {
		if err := s.air.broadcast(m.bearer, address(m), broadcast); err != nil {
			return err
		}
	}
	return nil
}
