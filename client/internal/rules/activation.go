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
	unneeded demand = iota
	// It is lost. But its withdrawal is not accepted yet, or it was announced as
	// inactive, and "active" will come on its general purpose subchannel.
	forStandby
	forMaps  // it carries a general purpose subchannel
	forGroup // it carries a joined group
)

// activation is a bearer as the modem knows it: one request, for however many
// users it was announced to.
type activation struct {
	r       *Rules
	id      radio.BearerID
	members []*bearer // those that need it

	values     radio.Bearer
	demand     demand
	compressed bool
	denied     fault // why it has no slot

	started   *radio.Bearer // what the radio was last given; nil if stopped
	reception radio.Reception
	iface     string
}

// SetRadio says what the modem sees.
func (r *Rules) SetRadio(state radio.State) {
	old := r.radio
	r.radio = state
	if old.Slots != state.Slots {
		r.todo.slots = true
	}
	if old.Present != state.Present || old.Problem != state.Problem || old.Quality != state.Quality ||
		!slices.Equal(old.Areas, state.Areas) || !slices.Equal(old.OnAir, state.OnAir) {
		r.markAllStale()
	}
}

// Started returns the bearers that the radio has been asked for.
func (r *Rules) Started() []radio.BearerID {
	var ids []radio.BearerID
	for _, a := range r.activations {
		if a.started != nil {
			ids = append(ids, a.id)
		}
	}
	return ids
}

// SetReception says how a started bearer is received.
func (r *Rules) SetReception(id radio.BearerID, reception radio.Reception) {
	a := r.activationOf(id)
	if a == nil || a.started == nil || reflect.DeepEqual(a.reception, reception) {
		return
	}
	a.reception = reception
	// A lost bearer keeps its interface, where a lingering route still reads.
	if a.active() {
		a.iface = cmp.Or(reception.Interface, r.config.Interface)
		r.todo.conflicts = true
		r.todo.slots = r.todo.slots || a.compressed
	}
	a.markMembersStale()
}

func (r *Rules) activationOf(id radio.BearerID) *activation {
	var match *activation
	for _, a := range r.byService[id.Service()] {
		if a.id == id {
			return a
		}
		if match == nil && a.id.Matches(id) {
			match = a
		}
	}
	return match
}

// shareActivation makes b a member of its activation, and returns that.
func (r *Rules) shareActivation(b *bearer) *activation {
	a := r.activationOf(b.BearerID)
	if a == nil {
		a = &activation{r: r, id: b.BearerID, iface: r.config.Interface}
		r.activations = append(r.activations, a)
		r.byService[a.id.Service()] = append(r.byService[a.id.Service()], a)
	}
	a.members = append(a.members, b)
	return a
}

func (a *activation) active() bool {
	return a.wanted() && (a.reception.Activity == radio.Active || a.reception.Activity == radio.Assumed)
}

// confirmed is false if the modem has only been assumed to deliver the bearer.
func (a *activation) confirmed() bool { return a.reception.Activity != radio.Assumed }

func (a *activation) wanted() bool { return a.demand != unneeded && a.denied.none() }

func (a *activation) markStale() { a.r.todo.planActivations.add(a) }

func (a *activation) markMembersStale() {
	for _, b := range a.members {
		b.markStaleWithGroups()
	}
}

// plan takes the demand and the values of the member that needs it most.
func (a *activation) plan() {
	wanted, wasCompressed := a.wanted(), a.compressed
	a.demand = unneeded
	for _, b := range a.members {
		if b.demand > a.demand {
			a.demand, a.values = b.demand, b.Bearer
			a.compressed = b.maxCID() > 0
		}
	}
	a.values.BearerID = a.id
	if a.wanted() != wanted {
		a.markMembersStale()
	}
	a.r.todo.activations.add(a)
	a.r.todo.slots = a.r.todo.slots || a.r.radio.Slots > 0 || a.compressed || wasCompressed || !a.denied.none()
}

// assignSlots chooses the activations to start when not all can be. The modem has
// only so many slots, and the frames of two compressed bearers on one interface
// cannot be told apart. Among equals those already started stay.
func (r *Rules) assignSlots() bool {
	if !r.todo.slots {
		return false
	}
	r.todo.slots = false

	order := slices.Clone(r.activations)
	slices.SortStableFunc(order, func(a, b *activation) int { return cmp.Compare(b.priority(), a.priority()) })
	slots := 0
	compressedOn := make(map[string]bool)
	for _, a := range order {
		var denied fault
		switch {
		case a.demand == unneeded:
		case a.compressed && compressedOn[a.iface]:
			denied = fault{api.ReasonNoSlot, "interface " + a.iface + " already carries a compressed bearer"}
		case r.radio.Slots > 0 && slots >= r.radio.Slots:
			denied = fault{reason: api.ReasonNoSlot}
		default:
			slots++
			compressedOn[a.iface] = compressedOn[a.iface] || a.compressed
		}
		if denied != a.denied {
			a.denied = denied
			a.markMembersStale()
			r.todo.activations.add(a)
		}
	}
	return true
}

func (a *activation) priority() int {
	if a.started != nil {
		return 2*int(a.demand) + 1
	}
	return 2 * int(a.demand)
}

func (a *activation) applyStop() {
	if a.started != nil && !a.wanted() {
		a.started, a.reception = nil, radio.Reception{}
		a.markMembersStale()
		a.r.emit(StopBearer{a.id})
	}
	if len(a.members) == 0 {
		a.r.activations = without(a.r.activations, a)
		removeFrom(a.r.byService, a.id.Service(), a)
	}
}

func (a *activation) applyStart() {
	if a.wanted() && (a.started == nil || !reflect.DeepEqual(*a.started, a.values)) {
		a.started = new(a.values)
		a.r.emit(StartBearer{a.values})
	}
}
