// Package subchannel reads and writes what an MBMS subchannel or an MBS session
// stream carries beside speech: the subchannel control messages of TS 24.380
// 8.4, the group notifications of 8.5, and floor control messages.
//
// Each is an RTCP APP packet, and a datagram may hold several. [Next] splits a
// datagram, [Classify] tells its packets apart, and [Parse], [ParseNotify] and
// [ParseFloor] read them.
package subchannel

import (
	"fmt"
	"net/netip"

	"mcpttd/radio"
)

// Kind is the kind of a subchannel control message. Its value is the subtype.
type Kind uint8

// The subchannel control messages (TS 24.380 8.4.2).
const (
	Map                Kind = iota // Map Group To Bearer, or To Session Stream
	Unmap                          // Unmap Group To Bearer, or To Session Stream
	Paging                         // Application Paging
	BearerAnnouncement             // Bearer Announcement
)

// String returns the name of the message.
func (k Kind) String() string {
	switch k {
	case Map:
		return "Map"
	case Unmap:
		return "Unmap"
	case Paging:
		return "Application Paging"
	case BearerAnnouncement:
		return "Bearer Announcement"
	}
	return fmt.Sprintf("subtype %d", uint8(k))
}

// Message is a subchannel control message.
type Message struct {
	Kind   Kind
	System radio.System // by the packet's name: MCSC is 5G, MCMC and MCCP are LTE
	SSRC   uint32       // zero in a Bearer Announcement that has none

	// Group is the MCPTT group ID as the server wrote it, which need not be a
	// valid URI. A Bearer Announcement has none.
	Group string
	// Bearer is always set in a Map and a Bearer Announcement.
	Bearer radio.BearerID

	// A Bearer Announcement's own members.
	Alternatives []radio.Octets // other TMGIs of the bearer
	Active       bool           // the monitoring state; true if absent

	// A Map's own members.
	AudioLine int            // number of the audio m-line in the announcement's SDP
	FloorLine int            // 0: floor control shares the media port
	Media     netip.AddrPort // always multicast
	Floor     netip.AddrPort // equal to Media when FloorLine is 0
	FloorSSRC uint32         // 5G only
}

// maxAlternatives bounds those of a Bearer Announcement. Parse skips any more.
const maxAlternatives = 32

// Field IDs (TS 24.380 8.4.3.1).
const (
	fieldSubchannel = 0
	fieldBearer     = 1
	fieldGroup      = 2
	fieldMonitoring = 3
	fieldDraftGroup = 3 // in every message but a Bearer Announcement
)

// Values of the Subchannel field's IP version.
const (
	ipVersion4 = 0
	ipVersion6 = 1
)

// check reports what a message lacks for its kind.
func (m Message) check() error {
	switch {
	case m.Kind != BearerAnnouncement && m.Group == "":
		return errNoGroup
	case (m.Kind == Map || m.Kind == BearerAnnouncement) && m.Bearer.ID == "":
		return errNoBearer
	case m.Kind == Map && !m.Media.IsValid():
		return errNoSubchannel
	}
	return nil
}

// endpoint checks the address and a port of a Subchannel field.
func endpoint(addr netip.Addr, port uint32) (netip.AddrPort, error) {
	if !addr.IsMulticast() || addr.Is4In6() {
		return netip.AddrPort{}, fmt.Errorf("%v is not a multicast address", addr)
	}
	if port == 0 || port > 0xffff {
		return netip.AddrPort{}, fmt.Errorf("port %d is not 1 to 65535", port)
	}
	return netip.AddrPortFrom(addr, uint16(port)), nil
}
