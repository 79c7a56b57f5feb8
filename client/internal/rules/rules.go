// Package rules decides what the daemon joins and what it tells the server.
//
// It keeps one promise: a server is told "listening" only while the user can
// hear, and is told "not-listening" as soon as that ends. A server that
// believes "listening" stops the unicast audio.
//
// The rules have no I/O, goroutine or clock of their own, and one owner. The
// owner passes in what has happened, which only records facts, and then calls
// [Rules.Step] until it returns no more effects. Step derives what should hold
// from those facts and returns the difference, so a repeated, lost or reordered
// event cannot leave things wrong.
//
// The state, from the radio up:
//
//	activation  a bearer as the modem knows it, shared by all users
//	tap         a use of a multicast subchannel
//	bearer      a bearer as it was announced to one user
//	mapping     what a Map Group To Bearer said
//	group       a group that a user's apps have joined
//	route       a mapping whose packets go to a group's apps
//	report      something that the server is to believe, or may believe
//
// An event marks stale what it may have changed, and Step looks at nothing else.
package rules

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"mcpttd/api"
	"mcpttd/mbmsif"
	"mcpttd/radio"
)

// ROHC says who decompresses a bearer's headers.
type ROHC uint8

// The places where headers can be decompressed.
const (
	ROHCOff    ROHC = iota // nowhere: a compressed bearer is not used
	ROHCModem              // in the modem: the bearer is read as a plain one
	ROHCPacket             // in the media plane
)

// Config is what the rules are given once.
type Config struct {
	// Interface is where packets arrive unless the radio says otherwise.
	Interface string
	ROHC      ROHC
	// Hold is how long a return must last before it is reported.
	Hold time.Duration
	// MaxLoss, in percent, and SpeechTimeout are as in [mbmsif.Watch].
	MaxLoss       int
	SpeechTimeout time.Duration
	// Rand spreads retries and acknowledgements over time.
	Rand *rand.Rand
	// LastPacket tells when a tap last read RTP or floor control. It is asked,
	// not announced, because packets must not pass through the rules.
	LastPacket func(mbmsif.TapID) time.Time
}

// Rules is the state of the whole daemon.
type Rules struct {
	config Config
	now    time.Time
	alarms alarms

	radio radio.State
	halt  api.Reason // why nothing may be heard: stopping or sleeping
	users []*User

	activations  []*activation
	byService    map[radio.BearerID][]*activation
	subchannels  map[mbmsif.Subchannel]*socket
	taps         map[mbmsif.TapID]*tap
	watches      map[mbmsif.WatchID]*route
	addressUses  map[netip.AddrPort][]*addressUse
	shared       []netip.AddrPort // those with more than one addressUse
	mappingCount int
	nextSweep    time.Time
	unmaps       unmapLog
	attempts     map[ReportID]*attempt
	journal      journal
	serial       uint64 // of the last tap, watch or report

	todo     todo
	effects  []Effect
	counters Counters
}

// todo holds what an event may have changed, by stage of [Rules.Step].
type todo struct {
	planGroups      worklist[*group]
	planBearers     worklist[*bearer]
	planActivations worklist[*activation]
	slots           bool // they must be assigned again
	conflicts       bool // an activation has become active

	activations worklist[*activation]
	taps        worklist[*tap]
	handles     worklist[*Handle]

	judgeBearers worklist[*bearer]
	judgeGroups  worklist[*group]
	reports      worklist[*report]
	outboxes     worklist[*outbox]

	showBearers worklist[*bearer]
	showGroups  worklist[*group]
}

// New returns rules with no users and no radio.
func New(config Config) *Rules {
	r := &Rules{
		config:      config,
		byService:   make(map[radio.BearerID][]*activation),
		subchannels: make(map[mbmsif.Subchannel]*socket),
		taps:        make(map[mbmsif.TapID]*tap),
		watches:     make(map[mbmsif.WatchID]*route),
		addressUses: make(map[netip.AddrPort][]*addressUse),
		attempts:    make(map[ReportID]*attempt),
	}
	r.journal.r = r
	return r
}

// Step returns what must be done next, in order. The owner does it, passes in
// the results that it has at once ([Rules.SetReception], [Rules.SetJoined]),
// and calls Step again until nothing is returned.
//
// Reports are decided only when no request to the radio or the sockets is
// outstanding, so they rest on what is joined and never on what should be.
func (r *Rules) Step(now time.Time) []Effect {
	r.now = now
	r.alarms.ring(now)
	for more := true; more && len(r.effects) == 0; {
		for r.plan() {
		}
		r.apply()
		more = len(r.effects) == 0 && r.judge()
	}
	effects := r.effects
	r.effects = nil
	return effects
}

// plan derives one stage of what should be started and joined. It reports
// whether there was anything to derive.
func (r *Rules) plan() bool {
	return r.todo.planGroups.drain((*group).plan) ||
		r.todo.planBearers.drain((*bearer).plan) ||
		r.todo.planActivations.drain((*activation).plan) ||
		r.assignSlots() ||
		r.reviewConflicts()
}

// apply emits the difference between the plan and what was last asked for. The
// order matters. An app is told of a mapping after the old one's last frame and
// before the new one's first. A socket that passes to another group is closed in
// between, which drops the earlier group's packets.
func (r *Rules) apply() {
	r.todo.taps.each((*tap).applyRemoval)
	r.todo.activations.each((*activation).applyStop)
	r.todo.activations.drain((*activation).applyStart)
	r.todo.handles.drain((*Handle).tellMapping)
	r.todo.taps.drain((*tap).applySetting)
}

// judge derives what the server should believe, and reports the difference. It
// returns whether anything was judged, which may call for planning again.
func (r *Rules) judge() bool {
	bearers := r.todo.judgeBearers.drain((*bearer).judge)
	groups := r.todo.judgeGroups.drain((*group).judge)
	reports := r.todo.reports.drain((*report).update)
	outboxes := r.todo.outboxes.drain((*outbox).dispatch)
	r.journal.flush()
	r.todo.showGroups.drain((*group).tellPaths)
	r.todo.showBearers.drain((*bearer).publish)
	return bearers || groups || reports || outboxes
}

// Next returns when Step must be called though nothing happens; the zero time
// if never.
func (r *Rules) Next() time.Time { return r.alarms.next() }

// Stop makes every bearer lost for good.
func (r *Rules) Stop() {
	r.halt = api.ReasonStopping
	r.cutBackoffsShort()
	r.markAllStale()
}

// SetAsleep makes every bearer lost while the system sleeps. The clock stands
// still meanwhile, so on waking no mapping can be trusted to be recent.
func (r *Rules) SetAsleep(asleep bool) {
	switch {
	case asleep && r.halt == "":
		r.halt = api.ReasonSleeping
		r.cutBackoffsShort()
	case !asleep && r.halt == api.ReasonSleeping:
		r.halt = ""
		r.sweepMappings(func(*mapping) bool { return true })
	}
	r.markAllStale()
}

// Withdrawn reports whether nothing is left that can be withdrawn, and the
// store has been told so.
func (r *Rules) Withdrawn() bool {
	for _, u := range r.users {
		if !u.Withdrawn() {
			return false
		}
	}
	return r.journal.writing == nil
}

// cutBackoffsShort is for a stop or a sleep, which cannot wait for a retry.
func (r *Rules) cutBackoffsShort() {
	for _, u := range r.users {
		for _, rep := range u.sortedReports() {
			rep.cutBackoffShort()
		}
	}
}

func (r *Rules) markAllStale() {
	for _, u := range r.users {
		u.markAllStale()
	}
}

func (r *Rules) emit(e Effect) { r.effects = append(r.effects, e) }

// jitter returns a random duration below limit.
func (r *Rules) jitter(limit time.Duration) time.Duration {
	return time.Duration(r.config.Rand.Int64N(int64(limit)))
}

// spread takes up to a fifth off a wait, so that clients do not retry in step.
func (r *Rules) spread(wait time.Duration) time.Duration { return wait - r.jitter(wait/5) }
