package rules

import (
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
	"mcpttd/radio"
)

// bearer is an announcement and what has become of it.
type bearer struct {
	Announcement
	user              *User
	gone              api.Reason // cancelled or forgotten; it stays until it is withdrawn
	announcedInactive bool       // by an "inactive" Bearer Announcement

	groups     []*group // that are mapped to it, or by its general purpose subchannel
	targets    int      // groups that want to be heard on it
	routes     int      // routes that need it
	demand     demand
	activation *activation // nil while unneeded
	general    *tap

	verdict fault // why it must not be reported as listened to
	judged  bool
	doubts  map[groupKey]doubt
	hold    hold
	ack     acknowledgement
	alarm   alarm

	listening, joining, warning *report
	reports                     []*report // all that are about it, sessions too
	withdrawn                   bool      // a "not-listening" was accepted

	announcedAgain bool // and its reports have not been repeated since
	nextRepeat     time.Time

	published summary
}

func (b *bearer) markStale() {
	b.user.r.todo.planBearers.add(b)
	b.user.r.todo.judgeBearers.add(b)
}

func (b *bearer) markStaleWithGroups() {
	b.markStale()
	b.markGroupsStale()
}

func (b *bearer) markGroupsStale() {
	for _, g := range b.groups {
		g.markStale()
	}
}

// excluded returns why the bearer is not to be used, whatever the modem could deliver.
func (b *bearer) excluded() fault {
	r := b.user.r
	var reason api.Reason
	switch {
	case b.gone != "":
		reason = b.gone
	case r.halt != "":
		reason = r.halt
	case b.user.retired:
		reason = api.ReasonStopping
	case !r.radio.Present:
		return fault{api.ReasonNoRadio, r.radio.Problem}
	case !r.radio.Covers(b.Bearer):
		reason = api.ReasonOutOfArea
	case b.MaxCID > 0 && r.config.ROHC == ROHCOff:
		reason = api.ReasonNeedsROHC
	case b.MSCCK.Missing:
		reason = api.ReasonNeedsKeys
	case b.announcedInactive:
		reason = api.ReasonAnnouncedInactive
	}
	return fault{reason: reason}
}

// lost returns why the radio does not deliver the bearer.
func (b *bearer) lost() fault {
	if f := b.excluded(); !f.none() {
		return f
	}
	a := b.activation
	switch {
	case b.General == nil && b.targets == 0:
		return fault{reason: api.ReasonMediaOnly}
	case b.user.r.radio.Quality == radio.Bad || a != nil && a.reception.Bad:
		return fault{reason: api.ReasonBadReception}
	case a != nil && !a.denied.none():
		return a.denied
	case a != nil && a.reception.Activity == radio.Failed:
		return fault{api.ReasonActivationFailed, a.reception.Problem}
	case a == nil || !a.active():
		return fault{reason: api.ReasonInactive}
	}
	return fault{}
}

// fault returns why the bearer cannot be heard at this moment.
func (b *bearer) fault() fault {
	if f := b.lost(); !f.none() || b.General == nil {
		return f
	}
	if b.general == nil {
		return fault{reason: api.ReasonInactive}
	}
	return b.general.fault()
}

// maxCID is above 0 if the media plane has to decompress the bearer.
func (b *bearer) maxCID() int {
	if b.user.r.config.ROHC != ROHCPacket {
		return 0
	}
	return b.MaxCID
}

// iface returns where the bearer's packets arrive.
func (b *bearer) iface() string {
	if b.activation == nil {
		return b.user.r.config.Interface
	}
	return b.activation.iface
}

// plan derives what the bearer needs from the radio and the sockets.
func (b *bearer) plan() {
	b.planActivation()
	b.planGeneralTap()
}

func (b *bearer) planActivation() {
	need := unneeded
	switch excluded := b.excluded(); {
	case excluded.none() && b.targets > 0:
		need = forGroup
	case excluded.none() && b.General != nil:
		need = forMaps
	case b.routes > 0, excluded.reason == api.ReasonAnnouncedInactive && b.General != nil:
		need = forStandby
	}
	// The ID can change: a short TMGI may be replaced by a long one of any PLMN.
	if a := b.activation; a != nil && (need == unneeded || !a.id.Matches(b.BearerID)) {
		a.members = without(a.members, b)
		a.markStale()
		b.activation, b.demand = nil, unneeded
	}
	if need == b.demand {
		return
	}
	b.demand = need
	if b.activation == nil {
		b.activation = b.user.r.shareActivation(b)
		b.markGroupsStale()
	}
	b.activation.markStale()
}

// planGeneralTap joins the general purpose subchannel (14.3.2 step 1f).
func (b *bearer) planGeneralTap() {
	u, old := b.user, b.general
	b.general = nil
	if b.General != nil && b.activation != nil && b.activation.wanted() {
		setting := mbmsif.Tap{
			Subchannel: mbmsif.Subchannel{
				Interface: b.iface(), Addr: b.General.Addr, Sources: mbmsif.NewSources(b.General.Sources), MaxCID: b.maxCID(),
			},
			Control: b.MSCCK.Protection, Notify: u.floorKeys.Default.Protection,
		}
		key := generalKey{setting.Subchannel, setting.Control}
		if u.generalTaps[key] == nil {
			u.generalTaps[key] = u.newTap(setting)
		}
		b.general = u.generalTaps[key]
		b.general.change(setting)
	}
	if b.general == old {
		return
	}
	b.markGroupsStale()
	if b.general != nil {
		b.general.bearers = append(b.general.bearers, b)
	}
	if old != nil {
		old.bearers = without(old.bearers, b)
		if len(old.bearers) == 0 {
			delete(u.generalTaps, generalKey{old.Subchannel, old.Control})
			old.remove()
		}
	}
}

// judge derives what the server should believe about the general purpose
// subchannel (14.3.3.1, 14B.3.3.1, 14B.3.5.1).
func (b *bearer) judge() {
	r := b.user.r
	verdict := b.fault()
	if b.judged && b.verdict.none() && verdict.startsHold() {
		b.hold.lose(r.now, r.config.Hold)
	}
	b.hold.observe(r.now, verdict.none())
	if verdict.none() && b.hold.pending {
		verdict = fault{reason: api.ReasonHold}
	}
	if !b.judged || verdict != b.verdict {
		b.verdict, b.judged = verdict, true
		b.markGroupsStale()
	}

	heard := verdict.none() && b.General != nil
	b.assert(&b.joining, joinReport, sipuri.URI{}, heard && b.reportsJoin())
	b.assert(&b.listening, listenReport, sipuri.URI{}, heard)
	b.assert(&b.warning, warnReport, sipuri.URI{}, b.ending() && b.mayWarn())
	for _, rep := range b.reports {
		if rep.kind != listenReport { // whether it must be withdrawn depends on the bearer
			rep.markStale()
		}
	}
	b.acknowledge()
	repeatAt := b.repeatReports()

	r.alarms.set(&b.alarm, b, r.soonest(b.hold.end(), b.ack.at, repeatAt))
	r.todo.showBearers.add(b)
	if b.gone != "" && b.routes == 0 && !b.saidListening() {
		b.drop()
	}
}

func (b *bearer) reportsJoin() bool { return b.Mode == radio.Multicast && b.WantsJoin() }

// ending reports whether the server should be warned that the bearer will go:
// the radio says so, or a 5G session was cancelled.
func (b *bearer) ending() bool {
	return b.verdict.none() && b.warned() || b.gone == api.ReasonCancelled && b.System == radio.MBS
}

func (b *bearer) warned() bool { return b.activation != nil && b.activation.reception.Warned }

func (b *bearer) mayWarn() bool { return b.WantsWarnings() && b.saidListening() }

// saidListening reports whether "listening" is the last status that was sent
// for the bearer's general purpose subchannel or for a session on it.
func (b *bearer) saidListening() bool {
	return slices.ContainsFunc(b.reports, func(rep *report) bool { return rep.kind == listenReport && rep.asserted })
}

// repeatReports answers a repeated announcement, unless the last was answered
// within repeatGap. It returns when to try again; the zero time if never.
func (b *bearer) repeatReports() time.Time {
	now := b.user.r.now
	if b.announcedAgain && now.Before(b.nextRepeat) {
		return b.nextRepeat
	}
	if b.announcedAgain {
		b.announcedAgain, b.nextRepeat = false, now.Add(repeatGap)
		for _, rep := range b.reports {
			if rep.holders > 0 {
				rep.repeat()
			}
		}
	}
	return time.Time{}
}

func (b *bearer) drop() {
	if slices.Contains(b.user.byService[b.Service()], b) {
		b.unindex()
		b.user.bearers = without(b.user.bearers, b)
	}
	b.user.r.alarms.set(&b.alarm, b, time.Time{})
}
