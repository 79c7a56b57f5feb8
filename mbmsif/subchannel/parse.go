package subchannel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"mcpttd/radio"
)

// ErrUnknown is the error for a packet of another protocol or of an unknown
// subtype, which a receiver ignores (TS 24.380 8.4.3.5).
var ErrUnknown = errors.New("unknown RTCP packet")

var (
	errNoGroup      = errors.New("no MCPTT Group ID field")
	errNoBearer     = errors.New("no valid TMGI or MBS Session ID field")
	errNoSubchannel = errors.New("no Subchannel field")
)

// Parse reads one subchannel control message, as [Next] returned it, in any
// [Coding]. Unknown fields and bad optional ones are skipped. The result does
// not refer to packet.
func Parse(packet []byte) (Message, error) {
	if Classify(packet) != SubchannelControl {
		return Message{}, ErrUnknown
	}
	a, err := parseAPP(packet)
	if err != nil {
		return Message{}, err
	}
	header := Message{Kind: Kind(a.subtype), System: radio.MBMS, SSRC: a.ssrc, Active: true}
	if header.Kind > BearerAnnouncement {
		return Message{}, ErrUnknown
	}
	if a.name == nameMBS {
		header.System = radio.MBS
	}
	m, err := header.withBestReading(a.fields)
	if err != nil {
		return Message{}, fmt.Errorf("%v: %w", header.Kind, err)
	}
	return m, nil
}

// withBestReading prefers the published alignment, unless only the other one
// is complete, or only the other one is neat.
func (m Message) withBestReading(data []byte) (Message, error) {
	fields, neat := splitFields(data, wholeField)
	published, err := m.withFields(fields)
	if err == nil && neat {
		return published, nil
	}
	fields, draftNeat := splitFields(data, valueAlone)
	draft, draftErr := m.withFields(fields)
	if draftNeat && !neat || err != nil && draftErr == nil {
		return draft, draftErr
	}
	return published, err
}

func (m Message) withFields(fields []field) (Message, error) {
	var draftGroup string
	for _, f := range fields {
		switch {
		case f.id == fieldBearer:
			m.addBearer(radio.Octets(f.value))
		case m.Kind == BearerAnnouncement:
			if f.id == fieldMonitoring && f.value[0] <= 1 {
				m.Active = f.value[0] == 1
			}
		case f.id == fieldGroup && m.Group == "":
			m.Group = text(f.value)
		case f.id == fieldDraftGroup && draftGroup == "" && len(f.value) > 1:
			draftGroup = text(f.value)
		case f.id == fieldSubchannel && m.Kind == Map && !m.Media.IsValid():
			if err := m.readSubchannel(f.value); err != nil {
				return Message{}, err
			}
		}
	}
	if m.Group == "" {
		m.Group = draftGroup
	}
	return m, m.check()
}

// text drops the padding that a sender counted as part of a value.
func text(value []byte) string { return strings.TrimRight(string(value), "\x00") }

// addBearer takes the first ID for the bearer and the rest for alternatives.
func (m *Message) addBearer(id radio.Octets) {
	bearer, err := radio.NewBearerID(m.System, id)
	switch {
	case err != nil: // check complains if the message needs one
	case m.Bearer.ID == "":
		m.Bearer = bearer
	case m.Kind == BearerAnnouncement && len(m.Alternatives) < maxAlternatives:
		m.Alternatives = append(m.Alternatives, id)
	}
}

// readSubchannel reads the value of a Subchannel field (TS 24.380 8.4.3.3):
//
//	                                +-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	                                | audio | floor |IP ver.| spare |
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	|           floor port (if the floor m-line is above 0)         |
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	|                  floor control SSRC (5G only)                 |
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	|                          media port                           |
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	:                    address (4 or 16 octets)                   :
func (m *Message) readSubchannel(value []byte) (err error) {
	if len(value) < 2 {
		return errors.New("the Subchannel field has only one octet")
	}
	m.AudioLine, m.FloorLine = int(value[0]>>4), int(value[0]&0x0f)
	addrSize, err := addressSize(value[1] >> 4)
	if err != nil {
		return err
	}
	words := 1
	if m.FloorLine > 0 {
		words++
	}
	if m.System == radio.MBS {
		words++
	}
	addrAt := 2 + word*words
	end := addrAt + addrSize
	if len(value) < end || !allZero(value[end:]) {
		return fmt.Errorf("the Subchannel field has %d octets, not %d", len(value), end)
	}

	addr, _ := netip.AddrFromSlice(value[addrAt:end])
	if m.Media, err = endpoint(addr, binary.BigEndian.Uint32(value[addrAt-word:])); err != nil {
		return err
	}
	if m.System == radio.MBS {
		m.FloorSSRC = binary.BigEndian.Uint32(value[addrAt-2*word:])
	}
	m.Floor = m.Media
	if m.FloorLine > 0 {
		m.Floor, err = endpoint(addr, binary.BigEndian.Uint32(value[2:]))
	}
	return err
}

func addressSize(ipVersion uint8) (int, error) {
	switch ipVersion {
	case ipVersion4:
		return 4, nil
	case ipVersion6:
		return 16, nil
	}
	return 0, fmt.Errorf("IP version code %d is reserved", ipVersion)
}
