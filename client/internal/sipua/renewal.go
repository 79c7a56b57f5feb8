package sipua

import (
	"crypto/sha256"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/internal/backoff"
)

const (
	// The first renewal is made at once. Those that follow are firstRenewalGap
	// apart, doubling to lastRenewalGap. Up to a third is taken off at random, so a
	// core that refuses everything gets about one REGISTER in 30 s for each user.
	firstRenewalGap = 4 * time.Second
	lastRenewalGap  = 36 * time.Second
	// calmTime is how long no renewal must be asked for until one is a first again.
	calmTime = 2 * time.Minute
)

// renewal is a binding's state for registering anew on a sign that the core, or
// a NAT, has forgotten the registration.
type renewal struct {
	renewing bool // the next accepted REGISTER makes a new registration
	renewals int  // in a row
	asked    time.Time
}

// Reregister registers a user anew, with the access token read afresh. It may be
// called for every refusal that suggests a lost registration, as it spaces the
// REGISTERs out.
func (ua *UA) Reregister(user sipuri.URI) {
	ua.loop.post(func() {
		if b := ua.bindingOf(ua.users[user.Key()]); b != nil {
			b.renew()
		}
	})
}

// renew brings the next attempt forward. One that is under way will do instead.
// A withdrawal may depend on it, so a Retry-After counts only up to the usual gap.
func (b *binding) renew() {
	if time.Since(b.asked) >= calmTime {
		b.renewals = 0
	}
	b.asked = time.Now()
	if b.renewing || b.deregistering {
		return
	}
	gap := min(b.notBefore.Sub(b.attempted), shorten(lastRenewalGap, 1.0/3))
	if b.renewals > 0 {
		gap = max(gap, shorten(backoff.Delay(b.renewals, firstRenewalGap, lastRenewalGap), 1.0/3))
	}
	b.renewing = true
	b.renewals++
	if due := b.attempted.Add(max(gap, 0)); b.next.running() && due.Before(b.due) {
		b.schedule(max(time.Until(due), 0))
	}
}

// renewIfTokenChanged registers anew if the token file no longer holds what was last sent.
func (b *binding) renewIfTokenChanged() {
	b.readToken(func(token string, err error) {
		if err == nil && !b.attempted.IsZero() && sha256.Sum256([]byte(token)) != b.token {
			b.cancel()
			b.renewing = true
			b.retryNow()
		}
	})
}
