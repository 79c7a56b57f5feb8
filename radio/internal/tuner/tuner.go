// Package tuner gets a modem to receive the bearers that are asked for, and
// knows how far it has. It speaks a [dialect.Dialect] over an [at.Link]; with
// no dialect it goes by the cell table alone.
//
// What it has learnt from the modem holds only while the modem keeps answering:
// the first question that fails takes all of it away.
package tuner

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"time"

	"mcpttd/internal/wake"
	"mcpttd/radio"
	"mcpttd/radio/internal/dialect"
	"mcpttd/radio/internal/idmap"
)

// Place is where the modem is, as far as that is known without a dialect.
type Place struct {
	// System is the one that the modem's technology carries; empty for none.
	System radio.System
	// Cell may be known by its network alone, or not at all.
	Cell radio.Cell
	// Areas are those of the cell table; nil if it does not tell.
	Areas []radio.Area
}

// View is what the tuner adds to a [radio.State].
type View struct {
	Areas     []radio.Area
	OnAir     []radio.BearerID
	MBSFNArea *uint8
	Problem   string
}

// Tuner is safe for concurrent use. Only Run and Release wait for the modem.
type Tuner struct {
	dialect *dialect.Dialect // nil for none
	log     *slog.Logger
	changed wake.Signal // to the owner
	work    wake.Signal // to Run

	mu       sync.Mutex
	place    Place
	answers  *answers // nil while the modem's answers are not known
	polled   time.Time
	pollSoon bool // there is reason to poll before the interval is over
	outage   bool
	problem  string
	view     View
	inside   map[radio.Area]bool
	requests map[radio.BearerID]*request
	// toDeactivate has the deactivation command of each bearer that the modem may be
	// receiving because we asked. It outlasts requests and losses.
	toDeactivate map[radio.BearerID]string
}

// answers are what the modem has said to one round of queries.
type answers struct {
	areas   []radio.Area // nil if it does not tell
	entries []dialect.Entry
	listed  idmap.Map[*dialect.Entry]
}

// New returns a tuner that is nowhere. It raises changed when its View or a
// Reception may differ. The dialect may be nil.
func New(d *dialect.Dialect, log *slog.Logger, changed wake.Signal) *Tuner {
	return &Tuner{
		dialect:      d,
		log:          log,
		changed:      changed,
		work:         wake.New(),
		requests:     make(map[radio.BearerID]*request),
		toDeactivate: make(map[radio.BearerID]string),
	}
}

// Move tells the tuner where the modem is.
func (t *Tuner) Move(p Place) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p.Cell != t.place.Cell {
		// What failed in the last cell may work in this one.
		t.outage, t.pollSoon = false, true
		for _, r := range t.requests {
			r.retryNow()
		}
	}
	t.place = p
	t.updateView()
	t.work.Raise()
}

// View returns what is known now. The tuner does not alter it afterwards.
func (t *Tuner) View() View {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.view
}

// Start asks for a bearer, or gives it new values.
func (t *Tuner) Start(b radio.Bearer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.requests[b.BearerID]
	if r == nil {
		r = new(request)
		t.requests[b.BearerID] = r
	}
	r.bearer, r.unsupported = b, nil
	if t.activates() {
		r.unsupported = t.dialect.Check(b)
	}
	t.work.Raise()
}

// Stop ends the request for a bearer.
func (t *Tuner) Stop(id radio.BearerID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.requests, id)
	t.work.Raise()
}

// Reception returns how the bearer that was started under id is received.
func (t *Tuner) Reception(id radio.BearerID) radio.Reception {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.requests[id]
	if r == nil || !t.covers(r.bearer) {
		return radio.Reception{}
	}
	// A modem that needs commands for one kind of bearer does not receive
	// another kind unasked, so an unsupported bearer is never assumed.
	if r.unsupported != nil {
		return radio.Reception{Activity: radio.Failed, Problem: r.unsupported.Error()}
	}
	if problem := cmp.Or(t.problem, t.outageProblem(), r.problem); problem != "" {
		return radio.Reception{Activity: radio.Failed, Problem: problem}
	}
	switch {
	case t.speaks() && t.answers == nil, t.activates() && r.phase != receiving:
		return radio.Reception{}
	case t.activates() && t.dialect.Confirms():
		return radio.Reception{Activity: radio.Active, Warned: r.warned}
	}
	return radio.Reception{Activity: radio.Assumed, Warned: r.warned}
}

func (t *Tuner) outageProblem() string {
	if t.outage {
		return "the modem reports that this cell has no broadcast service"
	}
	return ""
}

// speaks reports whether the dialect applies where the modem is.
func (t *Tuner) speaks() bool { return t.dialect != nil && t.dialect.System == t.place.System }

func (t *Tuner) activates() bool { return t.dialect != nil && t.dialect.Activates() }

// covers is [radio.State.Covers] for the view, without its searches.
func (t *Tuner) covers(b radio.Bearer) bool {
	return slices.ContainsFunc(b.Areas, func(a radio.Area) bool { return t.inside[a] }) ||
		t.view.OnAir != nil && t.entry(b) != nil
}

// entry finds a bearer in the modem's list, by the serving network's TMGI first.
func (t *Tuner) entry(b radio.Bearer) *dialect.Entry {
	if t.answers == nil {
		return nil
	}
	if entry, ok := t.answers.listed.Get(b.IDIn(t.place.Cell.PLMN)); ok {
		return entry
	}
	entry, _ := t.answers.listed.Find(b)
	return entry
}

func (t *Tuner) updateView() {
	view := View{Areas: t.areas(), Problem: t.problem}
	if t.speaks() && t.answers != nil && t.dialect.Finds() && !t.outage {
		for _, entry := range t.answers.entries {
			view.OnAir = append(view.OnAir, entry.ID)
		}
		view.MBSFNArea = soleMBSFNArea(t.answers.entries)
	}
	if view.equal(t.view) {
		return
	}
	t.view = view
	t.inside = make(map[radio.Area]bool, len(view.Areas))
	for _, area := range view.Areas {
		t.inside[area] = true
	}
	t.changed.Raise()
}

// areas prefers the modem's word to the table's, and does not let the table
// stand in for a modem that should answer and does not.
func (t *Tuner) areas() []radio.Area {
	switch {
	case !t.speaks() || t.dialect.Areas == nil:
		return t.place.Areas
	case t.answers == nil:
		return nil
	case t.answers.areas == nil:
		return t.place.Areas
	}
	return t.answers.areas
}

// soleMBSFNArea returns the area of the entries, unless they name several.
func soleMBSFNArea(entries []dialect.Entry) *uint8 {
	if len(entries) == 0 {
		return nil
	}
	area := entries[0].MBSFNArea
	if slices.ContainsFunc(entries, func(e dialect.Entry) bool { return !sameArea(e.MBSFNArea, area) }) {
		return nil
	}
	return area
}

func sameArea(a, b *uint8) bool { return a == b || a != nil && b != nil && *a == *b }

func (v View) equal(w View) bool {
	return v.Problem == w.Problem && sameArea(v.MBSFNArea, w.MBSFNArea) && slices.Equal(v.OnAir, w.OnAir) &&
		slices.Equal(v.Areas, w.Areas) && (v.Areas == nil) == (w.Areas == nil)
}
