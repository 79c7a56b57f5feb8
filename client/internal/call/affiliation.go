package call

import (
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/api"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// Warning codes of TS 24.379 4.4.2.
const (
	warningNotAffiliated = 120
	warningUserUnknown   = 141
)

const (
	statusWrongETag = 412 // Conditional Request Failed (RFC 3903 11.2.1)
	// maxRemovals is how often a de-affiliation is tried.
	maxRemovals = 5
)

// publication is the state of one event at the server (RFC 3903).
type publication struct {
	// wanted counts the changes, and accepted is the last that the server has taken.
	wanted, accepted int
	underWay         bool
	// exists says that the server may hold something.
	exists bool
	etag   string

	refreshAt, expiresAt time.Time
	failures             int
	// retryAt follows a failure. It can be brought forward as far as earliest.
	retryAt, earliest time.Time
}

func (p *publication) current() bool { return p.accepted == p.wanted }

func (p *publication) renew() {
	p.wanted++
	p.hurry()
}

func (p *publication) hurry() { p.retryAt = p.earliest }

// publishAnew has the settings and the affiliation sent again, and no call started until then.
func (u *User) publishAnew() {
	u.settings.renew()
	u.affiliation.renew()
	for _, g := range u.groups {
		g.setAffiliation(api.Affiliating, "")
	}
	u.markChanged()
}

// heed repairs what a refusal says that the server has forgotten.
func (u *User) heed(r sipua.Result) {
	switch r.Warning {
	case warningUserUnknown:
		u.settings.wanted++
		u.affiliation.wanted++
		for _, g := range u.groups {
			if g.affiliation.State == api.Affiliated {
				g.setAffiliation(api.Affiliating, "")
			}
		}
	case warningNotAffiliated:
		u.affiliation.wanted++
	}
}

// publish sends what is due: the settings first, and then the whole set of groups.
func (u *User) publish() {
	if !u.registered || u.account.Server.IsZero() {
		return
	}
	settings, affiliation := &u.settings, &u.affiliation
	if len(u.groups) == 0 || u.calls.stopping {
		// The settings stay: to remove them would log the user off (TS 24.379 7.2.1A).
		if affiliation.exists && !affiliation.underWay && u.due(affiliation.retryAt) {
			u.deaffiliate()
		}
		return
	}
	if u.needs(settings) {
		u.send(settings, "service settings", u.account.Settings(settings.etag), func() {})
	}
	if settings.current() && u.needs(affiliation) {
		u.affiliate()
	}
}

func (u *User) needs(p *publication) bool {
	return !p.underWay && (!p.current() || u.due(p.refreshAt)) && u.due(p.retryAt)
}

func (u *User) affiliate() {
	groups, settings := slices.Clone(u.groups), u.settings.wanted
	ids := make([]sipuri.URI, len(groups))
	for i, g := range groups {
		ids[i] = g.id
	}
	u.send(&u.affiliation, "affiliation", u.affiliationRequest(ids), func() {
		if u.settings.wanted != settings { // the user has registered anew since
			return
		}
		for _, g := range groups {
			g.setAffiliation(api.Affiliated, "")
		}
	})
}

func (u *User) affiliationRequest(groups []sipuri.URI) message.Outbound {
	return u.account.Affiliation(u.affiliation.etag, fmt.Sprintf("%016x", u.calls.config.Rand.Uint64()), groups)
}

func (u *User) send(p *publication, what string, out message.Outbound, accepted func()) {
	version := p.wanted
	p.underWay, p.exists = true, true
	u.calls.config.SIP.Publish(out, func(r sipua.Response) {
		p.underWay = false
		u.markChanged()
		switch granted := callmsg.Granted(r); {
		case r.Status == statusWrongETag && p.etag != "":
			p.etag = ""
		case !succeeded(r.Result):
			u.publishFailed(p, r.Result, describe(what, r.Result))
		case granted == 0:
			p.etag = ""
			u.publishFailed(p, r.Result, "the server grants the "+what+" no time")
		default:
			p.accepted, p.failures, p.etag = version, 0, r.Value("SIP-ETag")
			p.refreshAt, p.expiresAt = u.now().Add(granted/2), u.now().Add(granted)
			accepted()
		}
	})
}

// publishFailed fails the groups that wait for a publication. Those that the
// server has accepted earlier stay affiliated until that runs out.
func (u *User) publishFailed(p *publication, r sipua.Result, problem string) {
	u.backOff(p, r)
	u.heed(r)
	lapsed := !u.now().Before(p.expiresAt)
	if lapsed {
		u.affiliation.wanted++
	}
	for _, g := range u.groups {
		if lapsed || g.affiliation.State != api.Affiliated {
			g.setAffiliation(api.AffiliationFailed, problem)
		}
		if g.affiliation.State == api.AffiliationFailed && g.leg == nil {
			g.deny(problem)
		}
	}
}

func (u *User) backOff(p *publication, r sipua.Result) {
	p.failures++
	p.earliest = u.calls.retryAt(2, r.RetryAfter)
	p.retryAt = u.calls.retryAt(p.failures+1, r.RetryAfter)
}

func (u *User) deaffiliate() {
	p := &u.affiliation
	p.underWay = true
	u.calls.config.SIP.Publish(u.affiliationRequest(nil), func(r sipua.Response) {
		p.underWay = false
		u.markChanged()
		switch {
		case r.Status == statusWrongETag && p.etag != "":
			p.etag = ""
		case temporary(r.Result) && p.failures+1 < maxRemovals:
			u.backOff(p, r.Result)
		default:
			*p = publication{wanted: p.wanted, accepted: p.accepted}
		}
	})
}

func succeeded(r sipua.Result) bool { return r.Status >= 200 && r.Status < 300 }

// temporary reports whether a request that has failed may succeed later. A bare
// 403 is what a proxy says until the user has registered again.
func temporary(r sipua.Result) bool {
	switch r.Status {
	case 0, sip.StatusRequestTimeout:
		return true
	case sip.StatusForbidden:
		return r.Warning == 0 || r.Warning == warningNotAffiliated || r.Warning == warningUserUnknown
	}
	return r.Status/100 == 5 || r.Warning == warningUserUnknown
}

// describe says to people how a request has failed.
func describe(what string, r sipua.Result) string {
	if r.Status == 0 {
		return fmt.Sprintf("the %s got no answer: %s", what, r.Text)
	}
	return fmt.Sprintf("the server refused the %s: %d %s", what, r.Status, r.Text)
}
