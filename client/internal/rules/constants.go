package rules

import "time"

// Mappings.
const (
	// freshFor is how long a Map or a packet proves that a group can be heard.
	freshFor = time.Second
	// A mapping ends after silentPeriods of its Map without Map or packet, but
	// within these bounds. Until the period is known, maxSilence applies.
	silentPeriods = 4
	minSilence    = 3 * time.Second
	maxSilence    = 15 * time.Second
	minPeriod     = 50 * time.Millisecond
	// A session that is reported as listened to must give a packet within
	// firstPacketWithin. After that it may be quiet for nextPacketWithin, since a
	// server unmaps a group that has been quiet for 30 s.
	firstPacketWithin = 5 * time.Second
	nextPacketWithin  = 45 * time.Second
	// lingerFor is how long forwarding outlasts an accepted withdrawal, while
	// the server starts the unicast audio.
	lingerFor = 200 * time.Millisecond
	// avoidFor is how long a group prefers its other mappings to one that failed.
	avoidFor = 5 * time.Second
	// pagingGap is the least time between two paging events for a group.
	pagingGap = 200 * time.Millisecond
	// keepAliveGap is the least time between two keep-alives that paging causes.
	keepAliveGap = time.Second
)

// Holds.
const (
	maxHold   = time.Minute
	steadyFor = time.Minute // without a loss, after which the hold is reset
)

// Reports.
const (
	// maxQueueWait is the longest that a withdrawal waits for another report's answer.
	maxQueueWait = 200 * time.Millisecond
	// transitTime is how long an unanswered report may still be on its way.
	transitTime = 2 * time.Second

	// A failed report is retried after firstRetry, and then ever more slowly.
	firstRetry    = time.Second
	maxRetry      = 32 * time.Second
	maxRetryAfter = time.Hour
	// maxWithdrawalRetry also cuts a Retry-After short, against RFC 3261 21.5.4:
	// the user hears nothing until the withdrawal is accepted.
	maxWithdrawalRetry = 8 * time.Second
	// A refused assertion costs only radio capacity, so it can wait longer.
	firstRefusedRetry = 5 * time.Second
	maxRefusedRetry   = 5 * time.Minute
	// maxBlockingFailures is how many failures of one report the others wait for.
	// After that, a report that can never succeed no longer keeps a user on unicast.
	maxBlockingFailures = 3

	// repeatGap is the least time between two repeats of a bearer's reports
	// because it was announced again.
	repeatGap = time.Second

	storeRetry = time.Second

	// A whole cell hears a Bearer Announcement, so its acknowledgement is
	// spread over ackSpread; repeats are ignored for a gap that doubles.
	ackSpread   = 900 * time.Millisecond
	firstAckGap = 2 * time.Second
	maxAckGap   = time.Minute
)

// Limits.
const (
	maxUserMappings = 4096
	maxMappings     = 65536 // of all users together
	maxAnnouncers   = 8     // general purpose subchannels remembered for a mapping
	maxDoubts       = 256   // of a bearer; beyond it, those of groups with no app are dropped
	maxPaged        = 64    // groups of one user within pagingGap, if no app has joined them
	maxReports      = 16384 // of one user
)

// A server may refuse for ever to withdraw a session that it has ended. So a
// user keeps only maxRefused withdrawals that were refused manyRefusals times,
// which takes about a minute, and whose session no app is in.
const (
	manyRefusals = 10
	maxRefused   = 64
)
