package mbmsif

import (
	"net/netip"
	"slices"
	"strings"

	"mcpttd/mbmsif/srtcp"
)

// Sources is a comparable set of source addresses. The zero value, the empty
// set, stands for any source.
type Sources struct {
	packed string // the addresses in order, 16 octets each
}

const packedAddr = 16

// NewSources returns the set of addrs, without their zones.
func NewSources(addrs []netip.Addr) Sources {
	var list []string
	for _, addr := range addrs {
		octets := addr.As16()
		list = append(list, string(octets[:]))
	}
	slices.Sort(list)
	return Sources{packed: strings.Join(slices.Compact(list), "")}
}

// Addrs returns the addresses in order.
func (s Sources) Addrs() []netip.Addr {
	var addrs []netip.Addr
	for octets := range slices.Chunk([]byte(s.packed), packedAddr) {
		addrs = append(addrs, netip.AddrFrom16([packedAddr]byte(octets)).Unmap())
	}
	return addrs
}

// admit reports whether addr is in the set, or the set is empty.
func (s Sources) admit(addr netip.Addr) bool {
	octets := addr.As16()
	for rest := s.packed; rest != ""; rest = rest[packedAddr:] {
		if rest[:packedAddr] == string(octets[:]) {
			return true
		}
	}
	return s.packed == ""
}

// Subchannel says where a subchannel's datagrams arrive.
type Subchannel struct {
	Interface string
	Addr      netip.AddrPort // a multicast group
	Sources   Sources
	// MaxCID above zero says that the subchannel is read from the interface's
	// ROHC frames, not from a UDP socket.
	MaxCID int
}

// String returns the address and the interface, as in "239.1.1.1:5000 on wwan0".
func (s Subchannel) String() string { return s.Addr.String() + " on " + s.Interface }

// Protection holds the keys for one class of message.
type Protection struct {
	Current, Previous srtcp.Key // either may be zero
	Required          bool      // clear messages are dropped
}

// accepts reports whether a message that key opened, or that came clear if key
// is zero, is to be believed.
func (p Protection) accepts(key srtcp.Key) bool {
	if key.IsZero() {
		return !p.Required
	}
	return key == p.Current || key == p.Previous
}

// FrameKind says what a [Sink] is given.
type FrameKind uint8

// The kinds of frame.
const (
	RTP            FrameKind = iota + 1 // one RTP or SRTP packet
	Floor                               // one floor control message, in the clear
	ProtectedFloor                      // an SRTCP packet under a key that the tap lacks
)

// Headroom is the number of octets before each packet that a [Sink] is given,
// where it may write a header of its own.
const Headroom = 8

// Sink takes the packets of a tap. Its dynamic type must be comparable.
type Sink interface {
	// Deliver is given a packet in buf[Headroom:]. It runs on the goroutine
	// that reads every subchannel, so it must not block, call the Plane,
	// change the packet or keep buf.
	Deliver(kind FrameKind, buf []byte)
}

// TapID is the caller's name for a tap.
type TapID uint64

// Tap is one listener's use of a subchannel.
type Tap struct {
	Subchannel Subchannel
	Control    Protection // the MSCCK, for Map, Unmap and Application Paging
	Floor      Protection // the MuSiK, for floor control
	// Notify is the default MuSiK, for group notifications. One that the tap
	// cannot read is dropped, and never makes it unreadable.
	Notify Protection

	// Group is the group exactly as its Map wrote it, and Sink takes its RTP
	// and floor control. A general purpose tap has neither.
	Group string
	Sink  Sink

	// OwnSSRC is the listener's own, if HasOwnSSRC: that RTP is not handed back.
	OwnSSRC    uint32
	HasOwnSSRC bool
	// PassProtected hands floor control under a key that the tap lacks to the
	// sink as it is, and counts it as read.
	PassProtected bool

	// Watch has the conversation judged, unless it is zero.
	Watch Watch
}

// owns reports whether RTP with this SSRC is the listener's own.
func (t *Tap) owns(ssrc uint32) bool { return t.HasOwnSSRC && t.OwnSSRC == ssrc }

// keys returns the tap's keys, some of which may be zero.
func (t *Tap) keys() [6]srtcp.Key {
	return [...]srtcp.Key{
		t.Control.Current, t.Control.Previous, t.Floor.Current, t.Floor.Previous, t.Notify.Current, t.Notify.Previous,
	}
}
