package scenario

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"mcpttd/client/location"
	"mcpttd/cmd/mcpttsim/internal/gpx"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/radio"
)

// step checks a step and fills in its defaults.
func (c *checker) step(key string, s *Step) {
	var actions []string
	for _, a := range c.actions(s) {
		if c.doc.Has(key + "." + a.name) {
			actions = append(actions, a.name)
			a.check(key + "." + a.name)
		}
	}
	s.Acts = len(actions) > 0
	switch {
	case len(actions) > 1:
		c.fault(key, "a step has one action, and this has %s", strings.Join(actions, " and "))
	case !s.Acts && s.Say == "" && len(s.Expect) == 0 && s.Wait.Duration == 0:
		c.fault(key, "the step does nothing")
	}
	if slices.Contains(s.Users, 0) {
		c.fault(key+".users", "users are counted from 1")
	}
	slices.Sort(s.Users)
	s.Users = slices.Compact(s.Users)
	c.duration(key+".wait", s.Wait, 0, maxTime)
	c.duration(key+".timeout", s.Timeout, 0, maxTime)
	c.events(key+".expect", s.Expect)
	c.events(key+".never", s.Never)
}

type action struct {
	name  string
	check func(key string)
}

// actions lists the keys that are actions, each with its check.
func (c *checker) actions(s *Step) []action {
	return []action{
		{"announce", func(key string) { c.bearers(key, s.Announce) }},
		{"cancel", func(key string) { c.bearers(key, s.Cancel) }},
		{"map", func(key string) { c.mapping(key, s.Map) }},
		{"unmap", func(key string) { c.group(key, s.Unmap) }},
		{"talk", func(key string) { c.talk(key, s.Talk) }},
		{"release", func(key string) { c.release(key, s.Release) }},
		{"call", func(key string) { c.call(key, s.Call) }},
		{"hang_up", func(key string) { c.hangUp(key, s.HangUp) }},
		{"notify", func(key string) { c.notify(key, s.Notify) }},
		{"forget", func(key string) { c.forget(key, s.Forget) }},
		{"lose", func(key string) { c.lose(key, s.Lose) }},
		{"block", func(key string) { c.subchannel(key, s.Block) }},
		{"unblock", func(key string) { c.subchannel(key, s.Unblock) }},
		{"page", func(key string) { c.group(key+".group", s.Page.Group); c.general(key+".bearer", s.Page.Bearer) }},
		{"bearer_active", func(key string) { c.general(key, s.BearerActive) }},
		{"bearer_inactive", func(key string) { c.general(key, s.BearerInactive) }},
		{"rekey", func(key string) { c.rekey(key, s.Rekey) }},
		{"musik", func(key string) { c.musik(key, s.MuSiK) }},
		{"locate", func(key string) { c.location(key, location.Info{Configuration: new(s.Locate.Configuration())}) }},
		{"request_location", func(key string) { c.location(key, location.Info{Request: &location.Request{ID: s.RequestLocation}}) }},
		{"radio", func(key string) { c.radio(key, s.Radio) }},
		{"drive", func(key string) { c.drive(key, s.Drive) }},
		{"join", func(key string) { c.join(key, s.Join, false) }},
		{"group_join", func(key string) { c.join(key, s.GroupJoin, true) }},
		{"press", func(key string) { c.press(key, s.Press) }},
		{"let_go", func(key string) { c.afterGroupJoin(key, s.LetGo) }},
		{"cancel_emergency", func(key string) { c.afterGroupJoin(key, s.CancelEmergency) }},
		{"leave", func(key string) { c.leave(key, s.Leave) }},
		{"emergency", func(string) {}},
	}
}

func (c *checker) group(key, name string) bool {
	if c.Group(name) == nil {
		c.fault(key, "there is no [[group]] with the name %.40q", name)
		return false
	}
	return true
}

func (c *checker) bearer(key, name string) *pf.Bearer {
	b := c.Bearer(name)
	if b == nil {
		c.fault(key, "there is no [[bearer]] with the name %.40q", name)
	}
	return b
}

func (c *checker) bearers(key string, names []string) {
	if len(names) == 0 {
		c.fault(key, "name at least one bearer")
	}
	c.ids(key, &names)
}

// general checks that a bearer has a general purpose subchannel.
func (c *checker) general(key, name string) *pf.Bearer {
	b := c.bearer(key, name)
	if b != nil && b.MediaOnly {
		c.fault(key, "%s carries media only, and this needs a general purpose subchannel", name)
	}
	return b
}

func (c *checker) mapping(key string, m *Map) {
	c.group(key+".group", m.Group)
	m.Via = cmp.Or(m.Via, m.Bearer)
	if b := c.bearer(key+".bearer", m.Bearer); b != nil {
		if via := c.general(key+".via", m.Via); via != nil && via.System != b.System {
			c.fault(key+".via", "%s and %s are not of one system", m.Via, m.Bearer)
		}
	}
}

func (c *checker) rekey(key, name string) {
	if b := c.bearer(key, name); b != nil && !b.Protected {
		c.fault(key, "%s is not protected", name)
	}
}

func (c *checker) musik(key string, m *MuSiK) {
	c.valid(key+".system", m.System.UnmarshalText([]byte(cmp.Or(lower(m.SystemName), string(radio.MBMS)))))
	for _, name := range m.Groups {
		c.group(key+".groups", name)
	}
}

func (c *checker) location(key string, info location.Info) {
	_, err := info.Marshal()
	c.valid(key, err)
}

func (c *checker) drive(key string, d *Drive) {
	c.duration(key+".for", d.For, time.Millisecond, maxTime)
	if c.Route == nil {
		if !c.routeNamed { // one that could not be read has its own fault
			c.fault(key, "the scenario has no route")
		}
		return
	}
	ahead := c.Route[c.point:]
	end := len(ahead) - 1
	if d.To != "" {
		if end = slices.IndexFunc(ahead, func(p gpx.Point) bool { return p.Name == d.To }); end < 0 {
			c.fault(key+".to", "the rest of the route has no point with the name %.40q", d.To)
			return
		}
	}
	d.From, d.Until = ahead[0].Metres, ahead[end].Metres
	c.point += end
}

func (c *checker) radio(key string, r *Radio) {
	r.Update = radio.Update{
		Technology: setting(r.Technology),
		FSAIDs:     radio.Setting[[]radio.Octets]{Value: octets(orZero(r.FSAIDs)), Set: r.FSAIDs != nil},
		Areas:      setting(r.Areas), Quality: setting(r.Quality), Slots: setting(r.Slots),
		Bad: c.ids(key+".bad", r.Bad), Suspending: c.ids(key+".suspending", r.Suspending), Others: c.ids(key+".others", r.Others),
		MBSAreas:   radio.Setting[[]radio.Octets]{Value: octets(orZero(r.MBSAreas)), Set: r.MBSAreas != nil},
		MBSFNArea:  radio.Setting[*uint8]{Value: r.MBSFNArea, Set: r.MBSFNArea != nil},
		Cell:       radio.Setting[*radio.Cell]{Value: (*radio.Cell)(r.Cell), Set: r.Cell != nil},
		Neighbours: radio.Setting[[]radio.Cell]{Set: r.Neighbours != nil},
	}
	r.Update.Quality.Value, r.Update.Technology.Value = lower(r.Update.Quality.Value), lower(r.Update.Technology.Value)
	for _, cell := range orZero(r.Neighbours) {
		r.Update.Neighbours.Value = append(r.Update.Neighbours.Value, radio.Cell(cell))
	}
	if r.Position != nil {
		r.Update.Position = radio.To(new(r.Position.Value()))
	}
	c.valid(key, r.Update.Validate())
	c.duration(key+".notice", r.Notice, 0, time.Minute)
}

// lower lets a value that another package checks be written in any letter case.
func lower[T ~string](value T) T { return T(strings.ToLower(string(value))) }

func setting[T any](given *T) radio.Setting[T] {
	return radio.Setting[T]{Value: orZero(given), Set: given != nil}
}

// ids returns the IDs of the bearers with these names.
func (c *checker) ids(key string, names *[]string) radio.Setting[[]radio.Octets] {
	ids := radio.Setting[[]radio.Octets]{Set: names != nil}
	for _, name := range orZero(names) {
		if b := c.bearer(key, name); b != nil {
			ids.Value = append(ids.Value, b.ID)
		}
	}
	return ids
}

func (c *checker) events(key string, events []Event) {
	for _, e := range events {
		if e.Bearer != "" {
			c.bearer(key, e.Bearer)
		}
		switch {
		case e.Group == "" || !c.group(key, e.Group):
		case e.AtApp() && !c.joined[e.Group]:
			c.fault(key, "%q comes to an app, and no step has joined %s yet", e, e.Group)
		case forms[e.Kind].groupJoin && !c.groupJoined[e.Group]:
			c.fault(key, "%q comes only after group_join", e)
		}
	}
}
