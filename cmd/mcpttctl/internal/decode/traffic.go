package decode

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"

	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
)

// traffic explains the datagrams and SIP messages of a capture. Servers repeat
// most of them, so it counts what says nothing new.
type traffic struct {
	*decoder
	streams streams
	sent    map[transmission]*Item
	topics  map[string]*topic
}

type transmission struct {
	to     netip.AddrPort
	digest [sha256.Size]byte
}

// topic is the news about one group, bearer or floor: the items since its state
// last changed, by what each said and where.
type topic struct {
	state string
	items map[string]*Item
}

func newTraffic(d *decoder) *traffic {
	return &traffic{decoder: d, streams: streams{}, sent: make(map[transmission]*Item), topics: make(map[string]*topic)}
}

func (t *traffic) datagram(origin Origin, payload []byte) {
	switch text := bytes.TrimLeft(payload, "\r\n"); {
	case subchannel.IsRTP(payload):
		t.streams.rtp(origin, payload)
	case subchannel.IsRTCP(payload):
		t.rtcp(origin, payload)
	case startLine.Match(text):
		t.sip(origin, text)
	case len(text) == 0:
		t.skip("keep-alives")
	default:
		t.skip("UDP")
	}
}

func (t *traffic) sip(origin Origin, raw []byte) {
	key := transmission{origin.Destination, sha256.Sum256(raw)}
	if earlier := t.sent[key]; earlier != nil {
		earlier.Repeats++
		return
	}
	item := t.add(origin, summarize(raw))
	t.decoder.sip(item, raw, false)
	if t.omitted == 0 {
		t.sent[key] = item
	}
}

func (t *traffic) rtcp(origin Origin, datagram []byte) {
	id, _ := srtcp.KeyID(datagram)
	if opener := t.keys.opener(origin.Destination, datagram); opener != nil {
		opened, err := opener.Open(nil, datagram)
		switch {
		case errors.Is(err, srtcp.ErrReplayed):
			t.streams.srtcp(origin, "SRTCP, replayed, under key "+keyID(id), datagram)
		case err != nil:
			t.bad(origin, "SRTCP under key "+keyID(id), err)
		default:
			t.clear(origin, opened, " (under key "+keyID(id)+")")
		}
	} else if subchannel.LooksProtected(datagram) {
		t.streams.srtcp(origin, "SRTCP under key "+keyID(id), datagram)
	} else {
		t.clear(origin, datagram, "")
	}
}

// clear reads RTCP. What it says ends in protection, if it came as SRTCP.
func (t *traffic) clear(origin Origin, datagram []byte, protection string) {
	known := false
	for len(datagram) > 0 {
		packet, rest, err := subchannel.Next(datagram)
		if err != nil {
			// Other protocols can start like RTCP by chance, but not with a name of ours.
			if subchannel.Classify(datagram) != subchannel.Other {
				known = true
				t.bad(origin, "RTCP", err)
			}
			break
		}
		known = t.appPacket(origin, packet, protection) || known
		datagram = rest
	}
	if !known {
		t.skip("RTCP")
	}
}

// appPacket reports whether the packet is of a protocol of TS 24.380.
func (t *traffic) appPacket(origin Origin, packet []byte, protection string) bool {
	switch subchannel.Classify(packet) {
	case subchannel.SubchannelControl:
		m, err := subchannel.Parse(packet)
		switch {
		case errors.Is(err, subchannel.ErrUnknown):
			t.tell(origin, "ignored", "", "Subchannel control of an unknown subtype, which is ignored")
		case err != nil:
			t.bad(origin, "Subchannel control", err)
		case m.Kind == subchannel.BearerAnnouncement:
			t.tell(origin, "bearer "+m.Bearer.String(), fmt.Sprint(m.Active), describeControl(m)+protection)
		case m.Kind == subchannel.Paging:
			t.tell(origin, "paging "+m.Group, "", describeControl(m)+protection)
		default:
			t.tell(origin, "group "+m.Group, m.Kind.String(), describeControl(m)+protection)
		}
	case subchannel.FloorControl:
		m, err := subchannel.ParseFloor(packet)
		if err != nil {
			t.bad(origin, "Floor control", err)
			break
		}
		t.tell(origin, floorOf(origin), describeFloor(m), describeFloor(m)+protection)
	case subchannel.Notification:
		n, err := subchannel.ParseNotify(packet)
		switch {
		case errors.Is(err, subchannel.ErrUnknown):
			t.tell(origin, "ignored", "", "Group notification of an unknown subtype, which is ignored")
		case err != nil:
			t.bad(origin, "Group Dynamic Data Notify", err)
		default:
			t.tell(origin, "notify "+n.Group, describeNotify(n), describeNotify(n)+protection)
		}
	default:
		return false
	}
	return true
}

// floorOf names the floor of a subchannel, or of a call leg in both its directions.
func floorOf(origin Origin) string {
	if origin.Destination.Addr().IsMulticast() {
		return "floor " + origin.Destination.String()
	}
	a, b := origin.Source.String(), origin.Destination.String()
	return "floor " + min(a, b) + " " + max(a, b)
}

// tell adds an item and returns it, or counts a repeat and returns nil.
func (t *traffic) tell(origin Origin, name, state, summary string) *Item {
	news := t.topics[name]
	if news == nil || news.state != state {
		news = &topic{state, make(map[string]*Item)}
	}
	key := origin.Destination.String() + " " + summary
	if earlier := news.items[key]; earlier != nil {
		earlier.Repeats++
		return nil
	}
	item := t.add(origin, summary)
	if t.omitted == 0 {
		t.topics[name], news.items[key] = news, item
	}
	return item
}

func (t *traffic) bad(origin Origin, summary string, err error) {
	if item := t.tell(origin, "bad "+err.Error(), "", summary); item != nil {
		t.fail(item, err)
	}
}
