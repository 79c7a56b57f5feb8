package pf

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"

	"mcpttd/mbmsif/subchannel"
)

const (
	// maxLegs is how many legs a user may have in one group. A further one
	// replaces the oldest.
	maxLegs = 2
	// maxDatagram is more than any packet of speech or floor control.
	maxDatagram = 2048
)

// leg is a user's dialog in a group call, with its two media streams.
type leg struct {
	user  *user
	group *group
	dialog

	speech, floor *net.UDPConn
	ssrc          uint32 // that the user's speech is to carry
	remote        description
	// established is set by the client's 200 or ACK. Speech is sent from then on.
	established bool
	ended       bool
	// asking is held during a request of the server's in the dialog.
	asking sync.Mutex
}

// openLeg adds a leg whose dialog and remote description are yet to be set.
func (s *Server) openLeg(u *user, g *group, callID string) (_ *leg, err error) {
	l := &leg{user: u, group: g, dialog: dialog{callID: callID}, ssrc: rand.Uint32() | 1}
	local, err := s.sip.addrTowards(u.host)
	if err != nil {
		return nil, err
	}
	anyPort := net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	if l.speech, err = net.ListenUDP("udp", anyPort); err != nil {
		return nil, err
	}
	if l.floor, err = net.ListenUDP("udp", anyPort); err != nil {
		return nil, errors.Join(err, l.speech.Close())
	}
	m := g.members[u]
	m.legs = append(m.legs, l)
	s.legs[callID] = l
	if len(m.legs) > maxLegs {
		s.closeLeg(m.legs[0])
	}
	return l, nil
}

// closeLeg forgets a leg, and hands on the floor if the leg had it.
func (s *Server) closeLeg(l *leg) {
	if l.ended {
		return
	}
	g, m := l.group, l.group.members[l.user]
	l.ended = true
	delete(s.legs, l.callID)
	m.legs = slices.DeleteFunc(m.legs, func(other *leg) bool { return other == l })
	if len(m.legs) == 0 && !m.direct.IsValid() {
		m.listening = nil
	}
	s.giveUp(l)
	s.failed(l.close())
	if !g.dispatched && !g.hasLegs() {
		g.endCall()
	}
}

func (l *leg) close() error { return errors.Join(l.speech.Close(), l.floor.Close()) }

func addrOf(conn *net.UDPConn) netip.AddrPort {
	return unmapped(conn.LocalAddr().(*net.UDPAddr).AddrPort())
}

func unmapped(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// sendSpeech sends a packet that is in the encoding [OnBearer].
func (l *leg) sendSpeech(packet []byte) error {
	if !l.established {
		return nil
	}
	packet, err := OnBearer.Convert(packet, l.remote.encoding)
	if err == nil {
		_, err = l.speech.WriteToUDPAddrPort(packet, l.remote.speech)
	}
	return err
}

func (l *leg) sendFloor(m subchannel.FloorMessage) error {
	if !l.remote.floor.IsValid() || l.ended {
		return nil
	}
	if l.remote.floorSSRC != 0 {
		m.SSRC = l.remote.floorSSRC
	}
	packet, err := m.Marshal()
	if err == nil {
		_, err = l.floor.WriteToUDPAddrPort(packet, l.remote.floor)
	}
	return err
}

// startMedia reads a leg's ports, once its remote description is known. Floor
// messages are passed through the speech port, so that Floor Release cannot
// overtake the last packets of the talk burst that it ends.
func (s *Server) startMedia(l *leg) {
	speechPort, floorPort := addrOf(l.speech), addrOf(l.floor)
	s.read(l, l.floor, func(from netip.AddrPort, packet []byte) {
		if from == l.remote.floor {
			_, err := l.floor.WriteToUDPAddrPort(packet, speechPort)
			s.failed(err)
		}
	})
	s.read(l, l.speech, func(from netip.AddrPort, packet []byte) {
		switch from {
		case floorPort:
			// What is no floor message is a keep-alive.
			if m, err := subchannel.ParseFloor(packet); err == nil {
				s.onFloor(l, m)
			}
		case l.remote.speech:
			s.onSpeech(l, packet)
		}
	})
}

// read hands each datagram to take, with the lock held, until the leg ends.
func (s *Server) read(l *leg, conn *net.UDPConn, take func(from netip.AddrPort, packet []byte)) {
	s.background(func(context.Context) error {
		buffer := make([]byte, maxDatagram)
		for {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			if errors.Is(err, net.ErrClosed) {
				return nil
			}
			if err != nil {
				return err
			}
			s.mu.Lock()
			if !l.ended {
				take(unmapped(from), buffer[:n])
			}
			s.mu.Unlock()
		}
	})
}

// onSpeech relays a packet of the user who holds the floor, and drops any other.
func (s *Server) onSpeech(l *leg, packet []byte) {
	g := l.group
	if g.talker == nil || g.talker.leg != l || !subchannel.IsRTP(packet) {
		return
	}
	packet, err := l.remote.encoding.Convert(packet, OnBearer)
	if err == nil && binary.BigEndian.Uint32(packet[8:]) != l.ssrc {
		err = fmt.Errorf("the SSRC is %x, not the granted %08x", packet[8:12], l.ssrc)
	}
	if err != nil {
		if !g.talker.faulty {
			s.did("%s: drops speech from %s: %v", g.Name, l.user, err)
		}
		g.talker.faulty = true
		return
	}
	if !g.talker.spoke {
		g.talker.spoke = true
		s.saw(l.user, Speech, g)
	}
	if m := g.members[l.user]; m.app != nil {
		m.app.Spoke(packet)
	} else {
		m.paths.Spoken++
	}
	s.failed(s.sendSpeech(g, packet))
}
