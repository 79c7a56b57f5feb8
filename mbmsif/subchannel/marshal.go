package subchannel

import (
	"encoding/binary"
	"errors"
	"fmt"

	"mcpttd/radio"
)

// Coding is a way to write subchannel control messages.
type Coding uint8

// The codings. The drafts predate 5G, and have no name for it.
const (
	// Published is the coding of the published TS 24.380.
	Published Coding = iota
	// Draft has the name MCCP and the group in field 3. Wireshark knows it.
	Draft
	// DraftPadding is Draft with each value, rather than each field, padded to
	// a multiple of four octets.
	DraftPadding
)

// Marshal writes the message as one RTCP packet. Packets may be joined into
// one datagram. Members that the kind of message does not have are left out.
func (m Message) Marshal(coding Coding) ([]byte, error) {
	name, err := m.name(coding)
	if err != nil {
		return nil, fmt.Errorf("writing %v: %w", m.Kind, err)
	}
	fields, err := m.fields(coding)
	if err != nil {
		return nil, fmt.Errorf("writing %v: %w", m.Kind, err)
	}
	align := wholeField
	if coding == DraftPadding {
		align = valueAlone
	}
	a := app{subtype: uint8(m.Kind), ssrc: m.SSRC, name: name}
	for _, f := range fields {
		a.fields = appendField(a.fields, align, f.id, f.value)
	}
	return a.marshal(m.Kind != BearerAnnouncement), nil
}

func (m Message) name(coding Coding) (string, error) {
	switch {
	case m.System == radio.MBS && coding == Published:
		return nameMBS, nil
	case m.System == radio.MBMS && coding == Published:
		return nameMBMS, nil
	case m.System == radio.MBMS && coding <= DraftPadding:
		return nameDraft, nil
	}
	return "", fmt.Errorf("system %q has no coding %d", m.System, coding)
}

func (m Message) fields(coding Coding) ([]field, error) {
	if m.Kind > BearerAnnouncement {
		return nil, ErrUnknown
	}
	if err := m.check(); err != nil {
		return nil, err
	}
	bearers, err := m.bearerFields()
	if err != nil {
		return nil, err
	}
	if m.Kind == BearerAnnouncement {
		state := field{id: fieldMonitoring, value: []byte{0}}
		if m.Active {
			state.value[0] = 1
		}
		return append(bearers, state), nil
	}

	if len(m.Group) > maxValue {
		return nil, fmt.Errorf("the group ID has %d octets, over %d", len(m.Group), maxValue)
	}
	group := field{id: fieldGroup, value: []byte(m.Group)}
	if coding != Published {
		group.id = fieldDraftGroup
	}
	fields := append([]field{group}, bearers...)
	if m.Kind != Map {
		return fields, nil
	}
	value, err := m.subchannelValue()
	return append(fields, field{id: fieldSubchannel, value: value}), err
}

func (m Message) bearerFields() ([]field, error) {
	if m.Bearer.ID == "" {
		return nil, nil
	}
	ids := []radio.Octets{m.Bearer.ID}
	if m.Kind == BearerAnnouncement {
		if len(m.Alternatives) > maxAlternatives {
			return nil, fmt.Errorf("over %d alternative TMGIs", maxAlternatives)
		}
		ids = append(ids, m.Alternatives...)
	}
	var fields []field
	for _, id := range ids {
		if _, err := radio.NewBearerID(m.System, id); err != nil {
			return nil, err
		}
		fields = append(fields, field{id: fieldBearer, value: []byte(id)})
	}
	return fields, nil
}

func (m Message) subchannelValue() ([]byte, error) {
	const maxLine = 0x0f
	if uint(m.AudioLine) > maxLine || uint(m.FloorLine) > maxLine {
		return nil, fmt.Errorf("m-line numbers %d and %d are not both 0 to %d", m.AudioLine, m.FloorLine, maxLine)
	}
	addr := m.Media.Addr()
	if _, err := endpoint(addr, uint32(m.Media.Port())); err != nil {
		return nil, err
	}
	value := []byte{uint8(m.AudioLine<<4 | m.FloorLine), ipVersion4 << 4}
	if addr.Is6() {
		value[1] = ipVersion6 << 4
	}
	if m.FloorLine > 0 {
		if m.Floor.Addr() != addr || m.Floor.Port() == 0 {
			return nil, errors.New("floor control needs a port at the address of the media")
		}
		value = binary.BigEndian.AppendUint32(value, uint32(m.Floor.Port()))
	}
	if m.System == radio.MBS {
		value = binary.BigEndian.AppendUint32(value, m.FloorSSRC)
	}
	value = binary.BigEndian.AppendUint32(value, uint32(m.Media.Port()))
	return append(value, addr.AsSlice()...), nil
}
