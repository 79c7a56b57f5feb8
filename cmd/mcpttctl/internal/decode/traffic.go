package decode

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"

	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

// traffic explains the datagrams and SIP messages of a capture. Servers repeat
// most of them, so it counts what says nothing new.
type traffic struct {
	*decoder
	streams streams
	sent    map[transmission]*Item
	topics  map[string]*topic
	foreign int // datagrams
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
	default:
		t.foreign++
	}
}

func (t *traffic) sip(origin Origin, raw []byte) {
	key := transmission{origin.Destination, sha256.Sum256(raw)}
	if earlier := t.sent[key]; earlier != nil {
		earlier.Repeats++
	} else if item := t.decoder.sip(origin, raw); t.omitted == 0 {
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
		t.foreign++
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
		summary := m.Kind.String()
		if m.Talker != "" {
			summary += ": " + m.Talker
		}
		t.tell(origin, "floor "+origin.Destination.String(), summary, summary+protection)
	case subchannel.Notification:
		t.tell(origin, "ignored", "", "Group data notification, which is ignored")
	default:
		return false
	}
	return true
}

func describeControl(m subchannel.Message) string {
	text := m.Kind.String() + ": " + m.Group
	switch m.Kind {
	case subchannel.Map:
		text += fmt.Sprintf(" on %s, media %s (line %d)", m.Bearer, m.Media, m.AudioLine)
		if m.FloorLine > 0 {
			text += fmt.Sprintf(", floor %s (line %d)", m.Floor, m.FloorLine)
		}
		if m.System == radio.MBS {
			text += fmt.Sprintf(", floor SSRC %08x", m.FloorSSRC)
		}
	case subchannel.BearerAnnouncement:
		state := "inactive"
		if m.Active {
			state = "active"
		}
		text += m.Bearer.String() + " is " + state
		if len(m.Alternatives) > 0 {
			text += ", also as " + join(m.Alternatives)
		}
	}
	return text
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
