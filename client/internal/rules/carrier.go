package rules

import (
	"cmp"
	"reflect"
	"slices"

	"mcpttd/api"
	"mcpttd/radio"
)

// demand is how much a bearer is needed. When the modem has too few slots, the
// highest demand wins.
type demand uint8

const (
	unneeded     demand = iota
	forLingering        // it is lost, but its withdrawal is not accepted yet
	forMaps             // it carries a general purpose subchannel
	forGroup            // it carries a joined group
)

// carrier is a bearer as the modem knows it: one request, for however many
// users it was announced to.
type carrier struct {
	r       *Rules
	id      radio.BearerID
	members []*bearer // those that need it

	values     radio.Bearer
	demand     demand
	compressed bool
	denied     fault // why it was rationed away

	started   *radio.Bearer // what the radio was last given; nil if stopped
	reception radio.Reception
	iface     string
}

// SetRadio says what the modem sees.
func (r *Rules) SetRadio(state radio.State) {
	old := r.radio
	r.radio = state
	if old.Slots != state.Slots {
		r.todo.rationing = true
	}
	if old.Present != state.Present || old.Problem != state.Problem || old.Quality != state.Quality ||
		!slices.Equal(old.Areas, state.Areas) || !slices.Equal(old.OnAir, state.OnAir) {
		r.touchEverything()
	}
}

// Started returns the bearers that the radio has been asked for.
func (r *Rules) Started() []radio.BearerID {
	var ids []radio.BearerID
	for _, c := range r.carriers {
		if c.started != nil {
			ids = append(ids, c.id)
		}
	}
	return ids
}

// SetReception says how a started bearer is received.
func (r *Rules) SetReception(id radio.BearerID, reception radio.Reception) {
	c := r.carrierOf(id)
	if c == nil || c.started == nil || reflect.DeepEqual(c.reception, reception) {
		return
	}
	c.reception = reception
	// A lost bearer keeps its interface, where a lingering route still reads.
	if c.active() {
		c.iface = cmp.Or(reception.Interface, r.config.Interface)
		r.todo.rivalry = true
		r.todo.rationing = r.todo.rationing || c.compressed
	}
	c.touchMembers()
}

func (r *Rules) carrierOf(id radio.BearerID) *carrier {
	var match *carrier
	for _, c := range r.byService[id.Service()] {
		if c.id == id {
			return c
		}
		if match == nil && c.id.Matches(id) {
			match = c
		}
	}
	return match
}

// enrol makes b a member of its carrier, and returns that.
func (r *Rules) enrol(b *bearer) *carrier {
	c := r.carrierOf(b.BearerID)
	if c == nil {
		c = &carrier{r: r, id: b.BearerID, iface: r.config.Interface}
		r.carriers = append(r.carriers, c)
		r.byService[c.id.Service()] = append(r.byService[c.id.Service()], c)
	}
	c.members = append(c.members, b)
	return c
}

func (c *carrier) active() bool {
	return c.wanted() && (c.reception.Activity == radio.Active || c.reception.Activity == radio.Assumed)
}

func (c *carrier) wanted() bool { return c.demand != unneeded && c.denied.none() }

func (c *carrier) touch() { c.r.todo.planCarriers.add(c) }

func (c *carrier) touchMembers() {
	for _, b := range c.members {
		b.touchWithGroups()
	}
}

// plan takes the demand and the values of the member that needs it most.
func (c *carrier) plan() {
	wanted, wasCompressed := c.wanted(), c.compressed
	c.demand = unneeded
	for _, b := range c.members {
		if b.demand > c.demand {
			c.demand, c.values = b.demand, b.Bearer
			c.compressed = b.maxCID() > 0
		}
	}
	c.values.BearerID = c.id
	if c.wanted() != wanted {
		c.touchMembers()
	}
	c.r.todo.carriers.add(c)
	c.r.todo.rationing = c.r.todo.rationing || c.r.radio.Slots > 0 || c.compressed || wasCompressed || !c.denied.none()
}

// ration chooses the carriers to start when not all can be: the modem has only
// so many slots, and the frames of two compressed bearers on one interface
// cannot be told apart. Among equals those already started stay.
func (r *Rules) ration() bool {
	if !r.todo.rationing {
		return false
	}
	r.todo.rationing = false

	order := slices.Clone(r.carriers)
	slices.SortStableFunc(order, func(a, b *carrier) int { return cmp.Compare(b.priority(), a.priority()) })
	slots := 0
	compressedOn := make(map[string]bool)
	for _, c := range order {
		var denied fault
		switch {
		case c.demand == unneeded:
		case c.compressed && compressedOn[c.iface]:
			denied = fault{api.ReasonNoSlot, "interface " + c.iface + " already carries a compressed bearer"}
		case r.radio.Slots > 0 && slots >= r.radio.Slots:
			denied = fault{reason: api.ReasonNoSlot}
		default:
			slots++
			compressedOn[c.iface] = compressedOn[c.iface] || c.compressed
		}
		if denied != c.denied {
			c.denied = denied
			c.touchMembers()
			r.todo.carriers.add(c)
		}
	}
	return true
}

func (c *carrier) priority() int {
	if c.started != nil {
		return 2*int(c.demand) + 1
	}
	return 2 * int(c.demand)
}

func (c *carrier) applyStop() {
	if c.started != nil && !c.wanted() {
		c.started, c.reception = nil, radio.Reception{}
		c.r.emit(StopBearer{c.id})
	}
	if len(c.members) == 0 {
		c.r.carriers = without(c.r.carriers, c)
		unfile(c.r.byService, c.id.Service(), c)
	}
}

func (c *carrier) applyStart() {
	if c.wanted() && (c.started == nil || !reflect.DeepEqual(*c.started, c.values)) {
		c.started = new(c.values)
		c.r.emit(StartBearer{c.values})
	}
}
