package rig

import (
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"mcpttd/client/sdp"
	"mcpttd/mbmsif/subchannel"
)

// Air sends multicast on one interface.
type Air struct {
	t    testing.TB
	conn *net.UDPConn
}

// NewAir returns a sender on loopback, whose packets never leave the machine.
func NewAir(t testing.TB) *Air {
	t.Helper()
	return NewAirOn(t, "lo", netip.AddrFrom4([4]byte{127, 0, 0, 1}))
}

// NewAirOn returns a sender on a veth of the test's own namespace, with that
// interface's address as its source.
func NewAirOn(t testing.TB, name string, source netip.Addr) *Air {
	t.Helper()
	link, err := net.InterfaceByName(name)
	Must(t, err)
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, 0)))
	Must(t, err)
	t.Cleanup(func() { conn.Close() })
	if source.Is6() {
		Must(t, ipv6.NewPacketConn(conn).SetMulticastInterface(link))
	} else {
		Must(t, ipv4.NewPacketConn(conn).SetMulticastInterface(link))
	}
	if source.IsLoopback() {
		Must(t, ipv4.NewPacketConn(conn).SetMulticastTTL(0))
	}
	return &Air{t, conn}
}

// Send sends a datagram. Like a radio it does not tell if that fails.
func (a *Air) Send(to netip.AddrPort, datagram []byte) {
	_, _ = a.conn.WriteToUDPAddrPort(datagram, to)
}

// Control returns a subchannel control message in the published coding.
func Control(m subchannel.Message) []byte {
	packet, err := m.Marshal(subchannel.Published)
	if err != nil {
		panic(err)
	}
	return packet
}

// Call is a group's conversation on a bearer. Group n has the session "sn".
type Call struct {
	Bearer         Bearer
	Group, Session string
	Media, Floor   netip.AddrPort
}

// NewCall returns group n's conversation, with floor control on the media port.
func NewCall(b Bearer, n int) Call {
	media := FreeGroup()
	return Call{b, URI("sip:g%d@mcx.example.org", n).String(), URI("sip:s%d@mcx.example.org", n).String(), media, media}
}

// Map returns the call's Map Group To Bearer.
func (c Call) Map() subchannel.Message {
	m := subchannel.Message{
		Kind: subchannel.Map, System: c.Bearer.System, SSRC: 1, Group: c.Group, Bearer: c.Bearer.BearerID,
		AudioLine: sdp.AudioLine, Media: c.Media, Floor: c.Floor,
	}
	if c.Floor != c.Media {
		m.FloorLine = sdp.FloorLine
	}
	return m
}

// Unmap returns the call's Unmap Group To Bearer.
func (c Call) Unmap() subchannel.Message {
	return subchannel.Message{Kind: subchannel.Unmap, System: c.Bearer.System, SSRC: 1, Group: c.Group}
}

// KeepMapped repeats the Maps of calls until stop is called or the test ends.
func (a *Air) KeepMapped(calls ...Call) (stop func()) {
	return Every(a.t, 100*time.Millisecond, func() {
		for _, c := range calls {
			a.Send(c.Bearer.General.Addr, Control(c.Map()))
		}
	})
}

// Every calls do now and at each interval, until stop is called or the test ends.
func Every(t testing.TB, interval time.Duration, do func()) (stop func()) {
	done := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			do()
			select {
			case <-done:
				return
			case <-ticker.C:
			}
		}
	})
	stop = sync.OnceFunc(func() {
		close(done)
		running.Wait()
	})
	t.Cleanup(stop)
	return stop
}

// RTP returns a packet of 20 ms of speech.
func RTP(ssrc uint32, sequence uint16) []byte { return RTPAt(ssrc, sequence, uint32(sequence)*320) }

// RTPAt is RTP with a time stamp of its own, as after a pause.
func RTPAt(ssrc uint32, sequence uint16, timestamp uint32) []byte {
	packet := binary.BigEndian.AppendUint16([]byte{0x80, 97}, sequence)
	packet = binary.BigEndian.AppendUint32(packet, timestamp)
	return append(binary.BigEndian.AppendUint32(packet, ssrc), make([]byte, 33)...)
}

// Taken returns a Floor Taken.
func Taken(talker string, sequence uint16) []byte {
	return floor(subchannel.FloorMessage{Kind: subchannel.FloorTaken, SSRC: 1, Talker: talker, Sequence: sequence})
}

// Idle returns a Floor Idle.
func Idle(sequence uint16) []byte {
	return floor(subchannel.FloorMessage{Kind: subchannel.FloorIdle, SSRC: 1, Sequence: sequence})
}

func floor(m subchannel.FloorMessage) []byte {
	packet, err := m.Marshal()
	if err != nil {
		panic(err)
	}
	return packet
}
