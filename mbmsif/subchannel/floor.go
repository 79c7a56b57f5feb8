package subchannel

import (
	"encoding/binary"
	"fmt"
)

// FloorKind is the subtype of a floor control message, without the bit that
// asks for an acknowledgement.
type FloorKind uint8

// The floor control messages that a server broadcasts (TS 24.380 8.2.2).
const (
	FloorTaken FloorKind = 2
	FloorIdle  FloorKind = 5
)

// String returns the name of the message.
func (k FloorKind) String() string {
	switch k {
	case FloorTaken:
		return "Floor Taken"
	case FloorIdle:
		return "Floor Idle"
	}
	return fmt.Sprintf("floor control subtype %d", uint8(k))
}

const (
	ackBit        = 0x10
	fieldTalker   = 4 // Granted Party's Identity, TS 24.380 8.2.3.6
	fieldSequence = 8 // Message Sequence Number, TS 24.380 8.2.3.10
)

// FloorMessage is what a listener needs of a floor control message.
type FloorMessage struct {
	Kind        FloorKind
	AckRequired bool
	SSRC        uint32
	Talker      string // "" if absent
	Sequence    uint16 // zero if absent
}

// ParseFloor reads a floor control message of any subtype, as [Next] returned
// it. Other fields and bad ones are skipped.
func ParseFloor(packet []byte) (FloorMessage, error) {
	if Classify(packet) != FloorControl {
		return FloorMessage{}, ErrUnknown
	}
	a, err := parseAPP(packet)
	if err != nil {
		return FloorMessage{}, err
	}
	m := FloorMessage{Kind: FloorKind(a.subtype &^ ackBit), AckRequired: a.subtype&ackBit != 0, SSRC: a.ssrc}
	fields, neat := splitFields(a.fields, wholeField)
	if !neat {
		if draft, ok := splitFields(a.fields, valueAlone); ok {
			fields = draft
		}
	}
	for _, f := range fields {
		switch {
		case f.id == fieldTalker:
			m.Talker = text(f.value)
		case f.id == fieldSequence && len(f.value) == 2:
			m.Sequence = binary.BigEndian.Uint16(f.value)
		}
	}
	return m, nil
}

// Marshal writes the message as one RTCP packet.
func (m FloorMessage) Marshal() ([]byte, error) {
	if m.Kind >= ackBit {
		return nil, fmt.Errorf("writing %v: the subtype is over %d", m.Kind, ackBit-1)
	}
	if len(m.Talker) > maxValue {
		return nil, fmt.Errorf("writing %v: the talker has %d octets, over %d", m.Kind, len(m.Talker), maxValue)
	}
	a := app{subtype: uint8(m.Kind), ssrc: m.SSRC, name: nameFloor}
	if m.AckRequired {
		a.subtype |= ackBit
	}
	if m.Talker != "" {
		a.fields = appendField(a.fields, wholeField, fieldTalker, []byte(m.Talker))
	}
	a.fields = appendField(a.fields, wholeField, fieldSequence, binary.BigEndian.AppendUint16(nil, m.Sequence))
	return a.marshal(true), nil
}
