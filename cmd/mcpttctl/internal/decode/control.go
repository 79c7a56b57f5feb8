package decode

import (
	"fmt"
	"strings"

	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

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

// facts is a list of which only some items hold.
type facts []string

func (f *facts) add(holds bool, format string, args ...any) {
	if holds {
		*f = append(*f, fmt.Sprintf(format, args...))
	}
}

func (f facts) under(title string) string {
	if len(f) == 0 {
		return title
	}
	return title + ": " + strings.Join(f, ", ")
}

// describeFloor leaves out the sequence number, so that repeats are counted.
func describeFloor(m subchannel.FloorMessage) string {
	const notQueued, unknownPosition = 254, 255
	var f facts
	f.add(m.Talker != "", "%s", m.Talker)
	f.add(m.Kind == subchannel.FloorDeny || m.Kind == subchannel.FloorRevoke, "%s (cause %d)", m.Reason(), m.Cause)
	f.add(m.Kind == subchannel.FloorAck, "of %v", m.Acked)
	f.add(m.Duration > 0, "for %d s", m.Duration)
	f.add(m.HasPriority, "priority %d", m.Priority)
	f.add(m.Position > 0 && m.Position < notQueued, "position %d", m.Position)
	f.add(m.Position == notQueued, "not queued")
	f.add(m.Position == unknownPosition, "position unknown")
	f.add(m.Kind == subchannel.FloorGranted && m.SpeechSSRC != 0, "speech SSRC %08x", m.SpeechSSRC)
	f.add(m.MayNotRequest, "others may not ask for the floor")
	f.add(m.Indicator&subchannel.IndicatorEmergency != 0, "emergency")
	f.add(m.Indicator&subchannel.IndicatorDualFloor != 0, "dual floor")
	f.add(m.Indicator&subchannel.IndicatorMultiTalker != 0, "multi-talker")
	f.add(m.AckRequired, "asks for a Floor Ack")
	return f.under(m.Kind.String())
}

func describeNotify(n subchannel.Notify) string {
	var f facts
	f.add(n.Group != "", "%s", n.Group)
	f.add(n.Status == subchannel.Emergency, "emergency")
	f.add(n.Status == subchannel.ImminentPeril, "imminent peril")
	f.add(n.ChangedBy != "", "changed by %s", n.ChangedBy)
	f.add(n.Call == subchannel.CallOngoing, "call ongoing")
	f.add(n.Call == subchannel.NoCall, "no call")
	f.add(n.BroadcastAlias != "", "broadcast alias %s", n.BroadcastAlias)
	f.add(n.RegroupAlias != "", "regroup alias %s", n.RegroupAlias)
	return f.under("Group Dynamic Data Notify")
}
