package scenario

import (
	"time"

	"mcpttd/client/location"
	"mcpttd/client/sipuri"
	"mcpttd/internal/tomlfile"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

// Step is at most one action, and what must and must not come of it.
type Step struct {
	// The server's actions.
	Announce        []string `toml:"announce"`
	Cancel          []string `toml:"cancel"`
	Map             *Map     `toml:"map"`
	Unmap           string   `toml:"unmap"`
	Talk            *Talk    `toml:"talk"`
	Release         string   `toml:"release"`
	Call            *Call    `toml:"call"`
	HangUp          string   `toml:"hang_up"`
	Notify          *Notify  `toml:"notify"`
	Forget          int      `toml:"forget"`
	Page            *Page    `toml:"page"`
	BearerActive    string   `toml:"bearer_active"`
	BearerInactive  string   `toml:"bearer_inactive"`
	Rekey           string   `toml:"rekey"`
	MuSiK           *MuSiK   `toml:"musik"`
	Locate          *Locate  `toml:"locate"`
	RequestLocation string   `toml:"request_location"`

	// The air's.
	Lose    *Lose  `toml:"lose"`
	Block   string `toml:"block"`
	Unblock string `toml:"unblock"`

	// The radio's.
	Radio *Radio `toml:"radio"`
	Drive *Drive `toml:"drive"`

	// The apps'.
	Join            string `toml:"join"`
	GroupJoin       string `toml:"group_join"`
	Press           *Press `toml:"press"`
	LetGo           string `toml:"let_go"`
	CancelEmergency string `toml:"cancel_emergency"`
	Leave           string `toml:"leave"`
	Emergency       *bool  `toml:"emergency"`

	// Say is a line for the timeline.
	Say string `toml:"say"`
	// Users are counted from 1; none means all.
	Users  []uint16 `toml:"users"`
	Expect []Event  `toml:"expect"`
	Never  []Event  `toml:"never"`
	// Timeout is how long each expected event may take; zero for the run's own limit.
	Timeout tomlfile.Duration `toml:"timeout"`
	// Wait passes after the expected events.
	Wait tomlfile.Duration `toml:"wait"`

	// Acts is whether the step has an action.
	Acts bool `toml:"-"`
}

// Map puts a group on a bearer. The Map goes on the general purpose subchannel
// of Via.
type Map struct {
	Group  string `toml:"group"`
	Bearer string `toml:"bearer"`
	Via    string `toml:"via"`
}

// Talk takes the floor: for a time or, without one, until it is released.
type Talk struct {
	Group string            `toml:"group"`
	By    sipuri.URI        `toml:"by"`
	For   tomlfile.Duration `toml:"for"`
	Speech
}

// Call starts a group's call, or changes its emergency state.
type Call struct {
	Group     string     `toml:"group"`
	By        sipuri.URI `toml:"by"`
	Emergency bool       `toml:"emergency"`
}

// Press holds an app's push-to-talk button: for a time of speech or, without one,
// until the app lets go.
type Press struct {
	Group     string            `toml:"group"`
	Priority  *uint8            `toml:"priority"`
	Emergency bool              `toml:"emergency"`
	For       tomlfile.Duration `toml:"for"`
	Speech
}

// Notify broadcasts a group's dynamic data on a bearer.
type Notify struct {
	Group          string     `toml:"group"`
	Bearer         string     `toml:"bearer"`
	Status         string     `toml:"status"`
	ChangedBy      sipuri.URI `toml:"changed_by"`
	CallOngoing    *bool      `toml:"call_ongoing"`
	BroadcastAlias sipuri.URI `toml:"broadcast_alias"`
	RegroupAlias   sipuri.URI `toml:"regroup_alias"`

	// Message says all but the group and the bearer in the codec's terms.
	Message subchannel.Notify `toml:"-"`
}

// Lose makes the bearers lose a share of a group's speech.
type Lose struct {
	Group   string `toml:"group"`
	Percent int    `toml:"percent"`
}

// Page pages a group on a bearer.
type Page struct {
	Group  string `toml:"group"`
	Bearer string `toml:"bearer"`
}

// MuSiK downloads a new key for the groups or, without any, a default one.
type MuSiK struct {
	Groups     []string     `toml:"groups"`
	SystemName string       `toml:"system"`
	System     radio.System `toml:"-"`
}

// Locate configures location reporting.
type Locate struct {
	AreaChange bool              `toml:"area_change"`
	CellChange bool              `toml:"cell_change"`
	Every      tomlfile.Duration `toml:"every"`
	Metres     uint32            `toml:"metres"`
}

// Configuration asks for every item, at the shortest interval, starting now.
func (l Locate) Configuration() location.Configuration {
	all := &location.Contents{Cell: true, Neighbours: true, ServiceArea: true, MBSFNArea: true, Position: true, Interval: time.Second}
	c := location.Configuration{NonEmergency: all, Emergency: all}
	add := func(wanted bool, t location.Trigger) {
		if wanted {
			c.Triggers = append(c.Triggers, t)
		}
	}
	add(true, location.Trigger{ID: "configured", Subject: location.Signalling, Event: location.ConfigurationReceived})
	add(l.AreaChange, location.Trigger{ID: "area", Subject: location.ServiceArea})
	add(l.CellChange, location.Trigger{ID: "cell", Subject: location.Cell})
	add(l.Every.Duration != 0, location.Trigger{ID: "period", Subject: location.Periodic, Period: l.Every.Duration})
	add(l.Metres != 0, location.Trigger{ID: "distance", Subject: location.Distance, Metres: l.Metres})
	return c
}

// Drive follows the route to the next point of a name or, without one, to its end.
type Drive struct {
	To  string            `toml:"to"`
	For tomlfile.Duration `toml:"for"`
	// From and Until are the metres along the route at which it starts and ends.
	From, Until float64 `toml:"-"`
}

// Radio changes what the radio sees. What is nil stays as it is.
type Radio struct {
	ServiceAreas
	Quality *radio.Quality `toml:"quality"`
	// These three name bearers.
	Bad        *[]string `toml:"bad"`
	Suspending *[]string `toml:"suspending"`
	Others     *[]string `toml:"others"`

	Technology *string   `toml:"technology"`
	FSAIDs     *[]Hex    `toml:"fsa_ids"`
	Slots      *uint16   `toml:"slots"`
	Cell       *Cell     `toml:"cell"`
	Neighbours *[]Cell   `toml:"neighbours"`
	MBSFNArea  *uint8    `toml:"mbsfn_area"`
	Position   *Position `toml:"position"`
	// Notice is how long the modem takes to tell the daemon.
	Notice tomlfile.Duration `toml:"notice"`

	// Update says all but Notice in the radio's terms.
	Update radio.Update `toml:"-"`
}

// Cell identifies a cell.
type Cell struct {
	PLMN radio.PLMN `toml:"plmn"`
	TAC  uint32     `toml:"tac"`
	ID   uint64     `toml:"id"`
}
