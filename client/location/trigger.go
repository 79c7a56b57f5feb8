package location

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Subject is what a trigger watches, by its name in <TriggeringCriteria>.
type Subject string

// The subjects, each with the members of [Trigger] that it uses.
const (
	Cell         Subject = "CellChange"             // Edge, Place
	TrackingArea Subject = "TrackingAreaChange"     // Edge, Place
	Network      Subject = "PlmnChange"             // Edge, Place
	ServiceArea  Subject = "MbmsSaChange"           // Edge, Place
	MBSFNArea    Subject = "MbsfnAreaChange"        // Edge, Place
	Periodic     Subject = "PeriodicReport"         // Period
	Distance     Subject = "TravelledDistance"      // Metres
	Signalling   Subject = "McpttSignallingEvent"   // Event
	Geography    Subject = "GeographicalAreaChange" // Edge, Area

	// Those of 5G, from Release 19.
	NRCell         Subject = "NRCellChange"           // Edge, Place. It stands in <CellChange>, and [Cell] has its AnyChange
	NRTrackingArea Subject = "NR5GTrackingAreaChange" // Edge, Place
	FSA            Subject = "NR5GMbsfsaAreaChange"   // Edge, Place: an MBS frequency selection area
	RAT            Subject = "RatTypeChange"          // a change between LTE and 5G
)

// Edge is the kind of movement that fires a trigger.
type Edge uint8

// The edges. Enter and Exit need a Place or an Area.
const (
	AnyChange Edge = iota
	Enter
	Exit
)

// Event is a signalling event, by its name in the schema.
type Event string

// The events of F.3.3, then those that only the schema names.
const (
	InitialLogOn            Event = "InitialLogOn"
	GroupCallNonEmergency   Event = "GroupCallNonEmergency"
	PrivateCallNonEmergency Event = "PrivateCallNonEmergency"
	ConfigurationReceived   Event = "LocationConfigurationReceived"

	FunctionalAliasActivation   Event = "FunctionalAliasActivation"
	FunctionalAliasDeactivation Event = "FunctionalAliasDeactivation"
	GroupCallEmergency          Event = "GroupCallEmergency"
	GroupCallImminentPeril      Event = "GroupCallImminentPeril"
	PrivateCallEmergency        Event = "PrivateCallEmergency"
	InitiateEmergencyAlert      Event = "InitiateEmergencyAlert"
)

// ParseEvent accepts the name of a known event.
func ParseEvent(name string) (Event, error) {
	var known []string
	for _, f := range forms {
		if f.subject == Signalling {
			known = append(known, f.name)
		}
	}
	if !slices.Contains(known, name) {
		return "", fmt.Errorf("event %.40q is none of %s", name, strings.Join(known, ", "))
	}
	return Event(name), nil
}

// Trigger is a cause for a report.
type Trigger struct {
	// ID names the trigger in reports. It is unique among the triggers with the
	// same value of Emergency.
	ID string
	// Emergency marks a trigger of <EmergencyTriggeringCriteria>.
	Emergency bool

	Subject Subject
	Edge    Edge
	Place   Place
	Area    Area
	Period  time.Duration
	Metres  uint32
	Event   Event
}

// Name returns the name of the trigger's element, such as "EnterSpecificCell",
// or "" if the standard has no such trigger.
func (t Trigger) Name() string {
	if i := t.formIndex(); i >= 0 {
		return forms[i].name
	}
	return ""
}

// form is an element that holds a trigger.
type form struct {
	subject Subject
	edge    Edge
	name    string
	prose   string // the name in F.3.3, or its like, where the schema's differs
	room    int    // how often the schema lets it occur outside <anyExt>
	coding  coding // of its place, if it has one
}

// forms is in the schema's order.
var forms = []form{
	{subject: Cell, name: "AnyCellChange", room: 1},
	{subject: Cell, edge: Enter, name: "EnterSpecificCell", room: MaxTriggers, coding: cellCoding},
	{subject: Cell, edge: Exit, name: "ExitSpecificCell", room: MaxTriggers, coding: cellCoding},
	{subject: NRCell, edge: Enter, name: "EnterSpecificNRCell", coding: nrCellCoding},
	{subject: NRCell, edge: Exit, name: "ExitSpecificNRCell", coding: nrCellCoding},
	{subject: TrackingArea, name: "AnyTrackingAreaChange", room: 1},
	{subject: TrackingArea, edge: Enter, name: "EnterSpecificTrackingArea", room: MaxTriggers, coding: trackingAreaCoding},
	{subject: TrackingArea, edge: Exit, name: "ExitSpecificTrackingArea", room: MaxTriggers, coding: trackingAreaCoding},
	{subject: Network, name: "AnyPlmnChange", room: 1},
	{subject: Network, edge: Enter, name: "EnterSpecificPlmn", room: MaxTriggers, coding: networkCoding},
	{subject: Network, edge: Exit, name: "ExitSpecificPlmn", room: MaxTriggers, coding: networkCoding},
	{subject: ServiceArea, name: "AnyMbmsSaChange", room: 1},
	{subject: ServiceArea, edge: Enter, name: "EnterSpecificMbmsSa", room: 1, coding: serviceAreaCoding},
	{subject: ServiceArea, edge: Exit, name: "ExitSpecificMbmsSa", room: 1, coding: serviceAreaCoding},
	{subject: MBSFNArea, name: "AnyMbsfnAreaChange"},
	{subject: MBSFNArea, edge: Enter, name: "EnterSpecificMbsfnArea", room: 1, coding: mbsfnAreaCoding},
	{subject: MBSFNArea, edge: Exit, name: "ExitSpecificMbsfnArea", room: 1, coding: mbsfnAreaCoding},
	{subject: Periodic, name: string(Periodic), room: 1},
	{subject: Distance, name: string(Distance), room: 1},
	{subject: Signalling, name: string(InitialLogOn), room: 1},
	{subject: Signalling, name: string(GroupCallNonEmergency), room: 1},
	{subject: Signalling, name: string(PrivateCallNonEmergency), room: 1},
	{subject: Signalling, name: string(ConfigurationReceived), room: 1},
	{subject: Signalling, name: string(FunctionalAliasActivation)},
	{subject: Signalling, name: string(FunctionalAliasDeactivation)},
	{subject: Signalling, name: string(GroupCallEmergency)},
	{subject: Signalling, name: string(GroupCallImminentPeril)},
	{subject: Signalling, name: string(PrivateCallEmergency)},
	{subject: Signalling, name: string(InitiateEmergencyAlert)},
	{subject: Geography, name: "AnyAreaChange", room: 1},
	{subject: Geography, edge: Enter, name: "EnterSpecificAreaType", prose: "EnterSpecificArea", room: 1},
	{subject: Geography, edge: Exit, name: "ExitSpecificAreaType", prose: "ExitSpecificArea", room: 1},
	{subject: RAT, name: "AnyRatTypeChange", room: 1},
	{subject: FSA, edge: Enter, name: "EnterSpecific5GMbsfsaArea", room: 1, coding: hexCoding},
	{subject: FSA, edge: Exit, name: "ExitSpecific5GMbsfsaArea", room: 1, coding: hexCoding},
	{subject: FSA, name: "Any5GMbsfsaAreaChange"},
	{subject: NRTrackingArea, name: "Any5GTrackingAreaChange", room: 1},
	{subject: NRTrackingArea, edge: Enter, name: "EnterSpecific5GTrackingArea", room: MaxTriggers, coding: hexCoding},
	{subject: NRTrackingArea, edge: Exit, name: "ExitSpecific5GTrackingArea", room: MaxTriggers, coding: hexCoding},
}

// group returns the element that holds this one, or "" if it stands in the
// criteria themselves.
func (f form) group() Subject {
	switch {
	case f.name == string(f.subject):
		return ""
	case f.subject == NRCell:
		return Cell
	}
	return f.subject
}

// formIndex returns the trigger's place in forms, or -1.
func (t Trigger) formIndex() int {
	return slices.IndexFunc(forms, func(f form) bool {
		return f.subject == t.Subject && f.edge == t.Edge && (f.subject != Signalling || f.name == string(t.Event))
	})
}
