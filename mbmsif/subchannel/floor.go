package subchannel

import (
	"encoding/binary"
	"fmt"
)

// FloorKind is the subtype of a floor control message, without the bit that
// asks for an acknowledgement.
type FloorKind uint8

// The floor control messages (TS 24.380 8.2.2).
const (
	FloorRequest      FloorKind = 0
	FloorGranted      FloorKind = 1
	FloorTaken        FloorKind = 2
	FloorDeny         FloorKind = 3
	FloorRelease      FloorKind = 4
	FloorIdle         FloorKind = 5
	FloorRevoke       FloorKind = 6
	FloorQueueRequest FloorKind = 8
	FloorQueueInfo    FloorKind = 9
	FloorAck          FloorKind = 10
)

var floorNames = map[FloorKind]string{
	FloorRequest:      "Floor Request",
	FloorGranted:      "Floor Granted",
	FloorTaken:        "Floor Taken",
	FloorDeny:         "Floor Deny",
	FloorRelease:      "Floor Release",
	FloorIdle:         "Floor Idle",
	FloorRevoke:       "Floor Revoke",
	FloorQueueRequest: "Floor Queue Position Request",
	FloorQueueInfo:    "Floor Queue Position Info",
	FloorAck:          "Floor Ack",
}

// String returns the name of the message.
func (k FloorKind) String() string {
	if name, known := floorNames[k]; known {
		return name
	}
	return fmt.Sprintf("floor control subtype %d", uint8(k))
}

// The bits of [FloorMessage.Indicator] (TS 24.380 8.2.3.15).
const (
	IndicatorNormal      = 0x8000
	IndicatorEmergency   = 0x1000
	IndicatorQueueing    = 0x0400
	IndicatorDualFloor   = 0x0200
	IndicatorMultiTalker = 0x0080
)

const ackBit = 0x10

// Field IDs (TS 24.380 8.2.3.1).
const (
	fieldPriority   = 0
	fieldDuration   = 1
	fieldCause      = 2
	fieldQueue      = 3
	fieldTalker     = 4
	fieldMayRequest = 5
	fieldSequence   = 8
	fieldSource     = 10
	fieldAcked      = 12
	fieldIndicator  = 13
	fieldSpeechSSRC = 14
	fieldLocation   = 19
)

// FloorMessage is a floor control message. Any field may be missing: its member
// is then zero, and a member that is zero is not written.
type FloorMessage struct {
	Kind        FloorKind
	AckRequired bool
	SSRC        uint32
	Talker      string
	Sequence    uint16 // always written in Floor Taken and Floor Idle

	Priority    uint8
	HasPriority bool   // tells priority 0 from none
	Duration    uint16 // of a grant, in seconds
	Cause       uint16 // of Floor Deny or Floor Revoke
	CauseText   string
	// Position is a place in the queue, from 1; 254 is "not queued", and 255
	// "not known". QueuePriority is the priority that the request has there.
	Position, QueuePriority uint8
	MayNotRequest           bool // Floor Taken forbids requests
	Indicator               uint16
	SpeechSSRC              uint32 // of the talker's RTP

	// A Floor Ack's own members, which it always has. A floor participant is
	// source 0.
	Source uint16
	Acked  FloorKind
}

// ParseFloor reads a floor control message of any subtype, as [Next] returned
// it. Unknown fields and bad ones are skipped.
func ParseFloor(packet []byte) (FloorMessage, error) {
	if Classify(packet) != FloorControl {
		return FloorMessage{}, ErrUnknown
	}
	a, err := parseAPP(packet)
	if err != nil {
		return FloorMessage{}, err
	}
	m := FloorMessage{Kind: FloorKind(a.subtype &^ ackBit), AckRequired: a.subtype&ackBit != 0, SSRC: a.ssrc}
	for _, f := range readFields(nil, a.fields) {
		m.read(f)
	}
	return m, nil
}

func (m *FloorMessage) read(f field) {
	size := len(f.value) // never 0
	var number uint16
	if size >= 2 {
		number = binary.BigEndian.Uint16(f.value)
	}
	switch {
	case f.id == fieldPriority && size <= 2:
		m.Priority, m.HasPriority = f.value[0], true
	case f.id == fieldTalker:
		m.Talker = text(f.value)
	case f.id == fieldCause && size >= 2:
		m.Cause, m.CauseText = number, text(f.value[2:])
	case f.id == fieldSpeechSSRC && size >= 4:
		m.SpeechSSRC = binary.BigEndian.Uint32(f.value)
	case f.id == fieldAcked && m.Kind == FloorAck:
		m.Acked = FloorKind(f.value[0] & (ackBit - 1))
	case size != 2: // as all that follow must be
	case f.id == fieldDuration:
		m.Duration = number
	case f.id == fieldQueue:
		m.Position, m.QueuePriority = f.value[0], f.value[1]
	case f.id == fieldMayRequest:
		m.MayNotRequest = number == 0
	case f.id == fieldSequence:
		m.Sequence = number
	case f.id == fieldSource && m.Kind == FloorAck:
		m.Source = number
	case f.id == fieldIndicator:
		m.Indicator = number
	}
}

// Marshal writes the message as one RTCP packet. A Floor Request says that it
// gives no location.
func (m FloorMessage) Marshal() ([]byte, error) {
	switch {
	case m.Kind >= ackBit:
		return nil, fmt.Errorf("writing %v: the subtype is over %d", m.Kind, ackBit-1)
	case len(m.Talker) > maxValue:
		return nil, fmt.Errorf("writing %v: the talker has %d octets, over %d", m.Kind, len(m.Talker), maxValue)
	case len(m.CauseText) > maxValue-2:
		return nil, fmt.Errorf("writing %v: the cause has %d octets, over %d", m.Kind, len(m.CauseText), maxValue-2)
	}
	a := app{subtype: uint8(m.Kind), ssrc: m.SSRC, name: nameFloor}
	if m.AckRequired {
		a.subtype |= ackBit
	}
	add := func(present bool, id uint8, value ...byte) {
		if present {
			a.fields = appendField(a.fields, wholeField, id, value)
		}
	}
	number := func(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }

	add(m.Duration != 0, fieldDuration, number(m.Duration)...)
	add(m.HasPriority || m.Priority != 0, fieldPriority, m.Priority, 0)
	add(m.Cause != 0 || m.CauseText != "", fieldCause, append(number(m.Cause), m.CauseText...)...)
	add(m.Position != 0 || m.QueuePriority != 0, fieldQueue, m.Position, m.QueuePriority)
	add(m.Talker != "", fieldTalker, []byte(m.Talker)...)
	add(m.MayNotRequest, fieldMayRequest, 0, 0)
	add(m.Sequence != 0 || m.Kind == FloorTaken || m.Kind == FloorIdle, fieldSequence, number(m.Sequence)...)
	add(m.Kind == FloorAck, fieldSource, number(m.Source)...)
	add(m.Kind == FloorAck, fieldAcked, uint8(m.Acked), 0)
	add(m.SpeechSSRC != 0, fieldSpeechSSRC, append(binary.BigEndian.AppendUint32(nil, m.SpeechSSRC), 0, 0)...)
	add(m.Indicator != 0, fieldIndicator, number(m.Indicator)...)
	add(m.Kind == FloorRequest, fieldLocation, 0)
	return a.marshal(true), nil
}

// The reject causes of Floor Deny (TS 24.380 8.2.6.2) and Floor Revoke (8.2.10.2).
var causes = map[FloorKind]map[uint16]string{
	FloorDeny: {
		1: "another user has the floor",
		2: "the floor control server has an internal error",
		3: "nobody else is in the call",
		4: "it is too soon after the floor was revoked",
		5: "the user may only listen",
		6: "the server has no resources",
		7: "the queue is full",
	},
	FloorRevoke: {
		1: "nobody else is in the call",
		2: "the user has talked too long",
		3: "the user has no permission to talk",
		4: "a user with a higher priority has taken the floor",
		6: "the server has no resources",
	},
}

// Reason explains the cause of a Floor Deny or Floor Revoke to people. It may
// end in the server's own words, which have not been checked.
func (m FloorMessage) Reason() string {
	meaning := causes[m.Kind][m.Cause]
	switch {
	case meaning != "" && m.CauseText != "":
		return meaning + ": " + m.CauseText
	case meaning != "" || m.CauseText != "":
		return meaning + m.CauseText
	}
	return "the server names no known cause"
}
