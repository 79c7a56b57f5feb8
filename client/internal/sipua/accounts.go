package sipua

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// registerGap and unregisterGap space out the REGISTERs of many users.
	registerGap   = 4 * time.Millisecond
	unregisterGap = time.Millisecond
	// lastRequestsTime lets a removed user's last messages and BYEs be answered before it is de-registered.
	lastRequestsTime = 2 * time.Second
)

// SetAccounts replaces the accounts. New ones register, removed ones
// de-register, and those that are unchanged are not disturbed, except that a
// registration that has failed is tried again now, and one whose token file has
// changed is made anew.
func (ua *UA) SetAccounts(accounts []Account) {
	accounts = slices.Clone(accounts)
	ua.loop.post(func() {
		for _, s := range ua.users {
			if s.configured {
				s.configured = false
				s.removed.set(ua.loop, sip.Timer_F, func() { ua.forget(s) })
			}
		}
		wanted := make(map[bindingKey]bool, len(accounts))
		for _, a := range accounts {
			s := ua.user(a.MCPTTID)
			s.configured = true
			s.removed.stop()
			s.setAccount(a)
			if ua.cfg.Register {
				wanted[keyOf(a)] = true
				ua.bind(a, s)
			}
		}
		for key, b := range ua.bindings {
			if !wanted[key] && !b.deregistering {
				var wait time.Duration
				if b.user.pending > 0 || ua.calls.count > 0 {
					wait = lastRequestsTime
				}
				b.deregister(wait)
			}
		}
	})
}

func (s *sender) setAccount(a Account) {
	if s.account.Username != a.Username || s.account.PasswordFile != a.PasswordFile {
		s.last = [challengers]*challenge{}
	}
	s.account = a
}

func (ua *UA) bind(a Account, user *sender) {
	b := ua.bindings[keyOf(a)]
	if b == nil {
		b = &binding{ua: ua, dialog: newDialogState(a.Identity, a.PublicID), ask: ua.cfg.Expires}
		b.dialog.Target = registrar(a.PublicID)
		ua.bindings[keyOf(a)] = b
	}
	if b.sender.account == a && !b.deregistering {
		if b.failures > 0 && b.next.running() {
			b.retryNow()
		} else {
			b.renewIfTokenChanged()
		}
		return
	}
	b.sender.setAccount(a)
	b.user, b.deregistering = user, false
	b.restart()
}

// Refresh registers all users anew, on a new connection. It is for when the
// system has slept, and the timers with it.
func (ua *UA) Refresh() {
	ua.loop.post(func() {
		ua.route(0)
		ua.dropRegistrations(errors.New("the system has slept"), true)
		ua.flushBlocked()
		ua.resolveSoon()
	})
}

// Unregister de-registers all users, and returns when the registrar has
// answered, ctx has ended or the UA has stopped.
func (ua *UA) Unregister(ctx context.Context) {
	done := make(chan struct{})
	ua.loop.post(func() {
		ua.onDeregistered = append(ua.onDeregistered, done)
		for _, b := range ua.bindings {
			b.deregister(0)
		}
		ua.checkDeregistered()
	})
	select {
	case <-done:
	case <-ctx.Done():
	case <-ua.loop.ctx.Done():
	}
}

func (ua *UA) checkDeregistered() {
	if len(ua.bindings) == 0 {
		for _, done := range ua.onDeregistered {
			close(done)
		}
		ua.onDeregistered = nil
	}
}

// bookSlot books the next free moment for a REGISTER, and returns the time until then.
func (ua *UA) bookSlot(gap time.Duration) time.Duration {
	wait := max(time.Until(ua.nextSlot), 0)
	ua.nextSlot = time.Now().Add(wait + gap)
	return wait
}

// deregister removes the binding. At the registrar it removes only our own contact,
// since the wildcard would also remove those of an app with the same identity.
func (b *binding) deregister(wait time.Duration) {
	b.cancel()
	b.expiry.stop()
	b.deregistering = true
	b.releaseHeld()
	gone := func(*sip.Response, error) {
		delete(b.ua.bindings, keyOf(b.sender.account))
		b.ua.checkDeregistered()
	}
	if len(b.offered) == 0 {
		gone(nil, nil)
		return
	}
	b.next.set(b.ua.loop, wait+b.ua.bookSlot(unregisterGap), func() { b.send("", gone) })
}
