package subchannel

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// Notify is a Group Dynamic Data Notify (TS 24.380 8.5), which a server
// broadcasts in place of a SIP NOTIFY. Every field is optional: a member has its
// zero value where the field is absent, and nothing follows from that.
type Notify struct {
	SSRC uint32

	Group          string // as the server wrote it
	Status         NotifyStatus
	ChangedBy      string // the user who last changed the status
	Call           CallState
	BroadcastAlias string
	RegroupAlias   string
}

// NotifyStatus is a group's status. The standard has no value for "normal".
type NotifyStatus uint8

// The statuses. A reserved value is read as NoStatus.
const (
	NoStatus NotifyStatus = iota
	Emergency
	ImminentPeril
)

// CallState says whether a group has a call.
type CallState uint8

// The call states. A reserved value is read as CallUnknown.
const (
	CallUnknown CallState = iota
	NoCall
	CallOngoing
)

const subtypeNotify = 0

// Field IDs (TS 24.380 8.5.3). On the wire, a status and a call state are one
// less than their constants.
const (
	notifyStatus         = 0
	notifyChangedBy      = 1
	notifyCall           = 2
	notifyBroadcastAlias = 3
	notifyRegroupAlias   = 4
	notifyGroup          = 5 // the standard gives the group no ID; this is OpenMCX's
)

// ParseNotify reads a Group Dynamic Data Notify, as [Next] returned it. Unknown
// fields and bad ones are skipped. The result does not refer to packet.
func ParseNotify(packet []byte) (Notify, error) {
	if Classify(packet) != Notification || header(packet).Count != subtypeNotify {
		return Notify{}, ErrUnknown
	}
	a, err := parseAPP(packet)
	if err != nil {
		return Notify{}, fmt.Errorf("notification: %w", err)
	}
	n := Notify{SSRC: a.ssrc}
	for _, f := range readFields(nil, a.fields) {
		n.readField(f)
	}
	return n, nil
}

func (n *Notify) readField(f field) {
	switch f.id {
	case notifyStatus: // a user ID may follow the two octets
		if len(f.value) >= 2 && binary.BigEndian.Uint16(f.value) < uint16(ImminentPeril) {
			n.Status = NotifyStatus(f.value[1] + 1)
		}
	case notifyChangedBy:
		n.ChangedBy = text(f.value)
	case notifyCall:
		// A Map has its group under this ID, so a server may do the same here.
		if uri := text(f.value); n.Group == "" && strings.Contains(uri, ":") {
			n.Group = uri
		} else if f.value[0] < uint8(CallOngoing) {
			n.Call = CallState(f.value[0] + 1)
		}
	case notifyBroadcastAlias:
		n.BroadcastAlias = text(f.value)
	case notifyRegroupAlias:
		n.RegroupAlias = text(f.value)
	case notifyGroup:
		n.Group = text(f.value)
	}
}

// Marshal writes the message as one RTCP packet.
func (n Notify) Marshal() ([]byte, error) {
	if n.Status > ImminentPeril || n.Call > CallOngoing {
		return nil, fmt.Errorf("writing a notification: status %d or call state %d is reserved", n.Status, n.Call)
	}
	var status, call []byte
	if n.Status != NoStatus {
		status = []byte{0, uint8(n.Status - 1)}
	}
	if n.Call != CallUnknown {
		call = []byte{uint8(n.Call - 1)}
	}
	a := app{subtype: subtypeNotify, ssrc: n.SSRC, name: nameNotification}
	for _, f := range []field{
		{notifyStatus, status},
		{notifyChangedBy, []byte(n.ChangedBy)},
		{notifyGroup, []byte(n.Group)},
		{notifyCall, call},
		{notifyBroadcastAlias, []byte(n.BroadcastAlias)},
		{notifyRegroupAlias, []byte(n.RegroupAlias)},
	} {
		if len(f.value) > maxValue {
			return nil, fmt.Errorf("writing a notification: field %d has %d octets, over %d", f.id, len(f.value), maxValue)
		}
		if len(f.value) > 0 {
			a.fields = appendField(a.fields, wholeField, f.id, f.value)
		}
	}
	return a.marshal(true), nil
}
