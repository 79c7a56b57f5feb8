package scenario

import (
	"cmp"
	"math"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/internal/tomlfile"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

// Hex is an identifier. It is a struct because the decoder would fill a string
// type with the text itself, and not call its UnmarshalText.
type Hex struct{ radio.Octets }

func octets(list []Hex) (ids []radio.Octets) {
	for _, h := range list {
		ids = append(ids, h.Octets)
	}
	return ids
}

// ServiceAreas are the areas of both systems. A list that is not given is nil.
type ServiceAreas struct {
	Areas    *[]uint16 `toml:"areas"`
	MBSAreas *[]Hex    `toml:"mbs_areas"`
}

// List returns the areas of both systems together.
func (a ServiceAreas) List() (areas []radio.Area) {
	for _, code := range orZero(a.Areas) {
		areas = append(areas, radio.MBMSArea(code))
	}
	for _, id := range orZero(a.MBSAreas) {
		areas = append(areas, radio.MBSArea(id.Octets))
	}
	return areas
}

// Position is in WGS 84 degrees.
type Position struct {
	Lat *float64 `toml:"lat"`
	Lon *float64 `toml:"lon"`
}

// Value returns the position, which is not valid if a coordinate is missing.
func (p Position) Value() radio.Position {
	missing := math.NaN()
	return radio.Position{Lat: *cmp.Or(p.Lat, &missing), Lon: *cmp.Or(p.Lon, &missing)}
}

func orZero[T any](p *T) T { return *cmp.Or(p, new(T)) }

type bearerTable struct {
	Name string `toml:"name"`
	ID   Hex    `toml:"id"`
	ServiceAreas
	Frequency      *uint64 `toml:"frequency"`
	MediaOnly      bool    `toml:"media_only"`
	Protected      bool    `toml:"protected"`
	OnDemand       bool    `toml:"on_demand"`
	MaxCID         uint16  `toml:"max_cid"`
	ReportWarnings *bool   `toml:"report_warnings"`

	QCI          *int   `toml:"qci"`
	Alternatives []Hex  `toml:"alternatives"`
	Coding       string `toml:"coding"`

	Mode          radio.Mode   `toml:"mode"`
	GroupID       string       `toml:"group_id"`
	FSAIDs        []Hex        `toml:"fsa_ids"`
	PLMNs         []radio.PLMN `toml:"plmns"`
	DNN           string       `toml:"dnn"`
	SNSSAI        string       `toml:"snssai"`
	IPInformation []string     `toml:"ip_information"`
	ReportJoin    *bool        `toml:"report_join"`
}

var codings = map[string]subchannel.Coding{
	"published": subchannel.Published, "draft": subchannel.Draft, "draft-padding": subchannel.DraftPadding,
}

// foreignKeys are those that a bearer of a system does not have.
var foreignKeys = map[radio.System][]string{
	radio.MBMS: {"mbs_areas", "group_id", "fsa_ids", "plmns", "dnn", "snssai", "ip_information", "report_join"},
	radio.MBS:  {"areas", "qci", "alternatives", "coding"},
}

func (c *checker) addBearer(key string, t bearerTable) {
	before := len(c.faults)
	system, kind := radio.MBMS, "an LTE bearer; a 5G session has a mode"
	if t.Mode != "" {
		system, kind = radio.MBS, "a 5G session"
		t.Mode = lower(t.Mode)
		if t.Mode != radio.Broadcast && t.Mode != radio.Multicast {
			c.fault(key+".mode", "%.40q is neither %q nor %q", t.Mode, radio.Broadcast, radio.Multicast)
		}
	}
	for _, name := range foreignKeys[system] {
		if c.doc.Has(key + "." + name) {
			c.fault(key+"."+name, "this is not for %s", kind)
		}
	}
	id, err := radio.NewBearerID(system, t.ID.Octets)
	c.valid(key+".id", err)
	for _, other := range c.Bearers {
		if err == nil && other.Is(id) {
			c.fault(key+".id", "%s has this ID too", other.Name)
		}
	}
	coding, known := codings[cmp.Or(lower(t.Coding), "published")]
	if !known {
		c.fault(key+".coding", `%.40q is not one of "published", "draft", "draft-padding"`, t.Coding)
	}
	if t.Protected && t.MediaOnly {
		c.fault(key+".protected", "an MSCCK needs a general purpose subchannel")
	}

	b := pf.Bearer{Name: t.Name, MediaOnly: t.MediaOnly, Protected: t.Protected, OnDemand: t.OnDemand, Coding: coding}
	b.Announcement = usage.Announcement{MaxCID: int(t.MaxCID), ReportWarnings: t.ReportWarnings, ReportJoin: t.ReportJoin}
	b.Bearer = radio.Bearer{
		BearerID: id, Areas: t.List(), Frequency: t.Frequency, QCI: t.QCI, Alternatives: octets(t.Alternatives),
		Mode: t.Mode, GroupID: t.GroupID, FSAIDs: octets(t.FSAIDs), PLMNs: t.PLMNs,
		DNN: t.DNN, SNSSAI: t.SNSSAI, IPInformation: t.IPInformation,
	}
	if len(c.faults) == before {
		// The MBS body has room for bearers of both systems.
		_, err := usage.Info{Announcements: []usage.Announcement{b.Announcement}}.Marshal(radio.MBS)
		c.valid(key, err)
	}
	if c.newName(key+".name", t.Name) {
		c.Bearers = append(c.Bearers, b)
	}
}

// A Floor Queue Position Info has positions up to 253, and a Floor Granted 16 bits
// of seconds (TS 24.380 8.2.3.5, 8.2.3.3).
const (
	defaultQueue, maxQueue         = 10, 253
	defaultTalkLimit, maxTalkLimit = 30 * time.Second, 18 * time.Hour
)

type groupTable struct {
	Name      string             `toml:"name"`
	ID        sipuri.URI         `toml:"id"`
	Session   sipuri.URI         `toml:"session"`
	FloorPort bool               `toml:"floor_port"`
	Type      pf.CallType        `toml:"type"`
	Queue     *int               `toml:"queue"`
	TalkLimit *tomlfile.Duration `toml:"talk_limit"`
}

func (c *checker) addGroup(key string, t groupTable) {
	if !c.newName(key+".name", t.Name) {
		return
	}
	callType, err := tomlfile.Choose(cmp.Or(t.Type, pf.Prearranged), pf.Prearranged, pf.Chat)
	c.valid(key+".type", err)
	queue, limit := *cmp.Or(t.Queue, new(defaultQueue)), *cmp.Or(t.TalkLimit, &tomlfile.Duration{Duration: defaultTalkLimit})
	if queue < 0 || queue > maxQueue {
		c.fault(key+".queue", "%d is not from 0 to %d", queue, maxQueue)
	}
	c.duration(key+".talk_limit", limit, time.Second, maxTalkLimit)
	g := pf.Group{
		Name: t.Name, FloorPort: t.FloorPort, Type: callType, Queue: queue, TalkLimit: limit.Duration,
		ID: cmp.Or(t.ID, inDomain(t.Name)), Session: cmp.Or(t.Session, inDomain(t.Name+"-call")),
	}
	for _, other := range c.Groups {
		if other.ID.Equal(g.ID) || other.Session.Equal(g.Session) {
			c.fault(key, "%s has the same ID or session", other.Name)
		}
	}
	c.Groups = append(c.Groups, g)
}
