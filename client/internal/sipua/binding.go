package sipua

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

const (
	firstRetry = 2 * time.Second
	lastRetry  = time.Minute
	// A refusal of the account itself is retried more slowly, as a registrar may
	// lock an account whose password keeps failing.
	firstRefusedRetry = 10 * time.Second
	lastRefusedRetry  = 10 * time.Minute
	// refreshMargin is how long before its end a long registration is
	// refreshed; a short one is at half time (TS 24.229 5.1.1.4.1).
	refreshMargin = 600 * time.Second
	// maxIntervalRaises is how many 423s in a row are followed at once.
	maxIntervalRaises = 2
	// maxCorrections is how many REGISTERs in a row are sent at once to set our contacts right.
	maxCorrections = 3
)

type bindingKey struct{ mcpttID, publicID string }

func keyOf(a Account) bindingKey { return bindingKey{a.MCPTTID.Key(), a.PublicID.Key()} }

// binding keeps one account registered (RFC 3261 10.2).
type binding struct {
	ua          *UA
	sender      sender  // sends the REGISTERs
	user        *sender // sends the account's other requests
	dialog      *DialogState
	ask         time.Duration // the expiry that we ask for
	raises      int
	corrections int

	next          timer
	due           time.Time // when next fires
	notBefore     time.Time // by the registrar's Retry-After
	attempted     time.Time
	tx            *Transaction
	cancels       int               // counted so that a token read for a cancelled attempt is dropped
	token         [sha256.Size]byte // the hash of the last one sent
	deregistering bool
	renewal

	offered  []string // contacts that the registrar may hold, the latest last
	flow     *stream  // the connection that the registration was made on
	state    api.Registration
	since    time.Time // when the registration was last new
	expiry   timer
	failures int      // in a row
	losses   int      // registrations in a row that did not last
	held     []func() // requests that wait for the outcome of the registration
}

func (b *binding) cancel() {
	b.next.stop()
	b.cancels++
	if b.tx != nil {
		b.tx.abort()
		b.tx = nil
	}
}

// restart registers as if for the first time.
func (b *binding) restart() {
	b.cancel()
	b.expiry.stop()
	b.failures, b.state = 0, api.Registration{}
	b.set(api.Registration{State: api.Registering}, false)
	b.retryNow()
}

// retryNow makes the next attempt now, or when a Retry-After has run out.
func (b *binding) retryNow() { b.schedule(time.Until(b.notBefore)) }

func (b *binding) schedule(wait time.Duration) {
	b.due = time.Now().Add(wait)
	b.next.set(b.ua.loop, wait, func() { b.next.set(b.ua.loop, b.ua.bookSlot(registerGap), b.register) })
}

// markLost notes that requests for the user no longer find us, and registers
// again. Registrations that keep being lost back off, unless atOnce is set.
func (b *binding) markLost(why error, atOnce bool) {
	if b.deregistering {
		return
	}
	b.flow = nil
	registered := b.state.State == api.Registered
	if registered {
		b.expiry.stop()
		b.set(api.Registration{State: api.Registering, Problem: why.Error()}, false)
	}
	switch {
	case atOnce:
		b.cancel()
		b.retryNow()
	case registered:
		b.cancel()
		if time.Since(b.since) >= stableTime {
			b.losses = 0
		}
		b.losses++
		if b.losses == 1 {
			b.retryNow()
		} else {
			b.schedule(backOff(b.losses-1, firstRetry, lastRetry))
		}
	}
}

// register makes an attempt. The token is read each time, since it is renewed
// by another program.
func (b *binding) register() {
	b.attempted = time.Now()
	if id := b.sender.account.PublicID; !id.IsSIP() {
		b.fail(fmt.Sprintf("the public identity %s is no SIP URI, so it names no registrar", id), true, 0)
		return
	}
	b.readToken(func(token string, err error) {
		if err != nil {
			b.fail(err.Error(), false, 0)
			return
		}
		b.token = sha256.Sum256([]byte(token))
		b.send(token, func(res *sip.Response, err error) { b.answered(res, err, token) })
	})
}

// readToken reads the access token, if the user has one, beside the loop. It calls
// done on the loop, unless the binding's attempt has been cancelled meanwhile.
func (b *binding) readToken(done func(token string, err error)) {
	path, cancels := b.sender.account.AccessTokenFile, b.cancels
	if path == "" {
		done("", nil)
		return
	}
	b.ua.loop.start(func() {
		token, err := readSecret("access token file", path)
		b.ua.loop.post(func() {
			if b.cancels == cancels {
				done(strings.TrimSpace(token), err)
			}
		})
	})
}

func (b *binding) send(token string, done func(*sip.Response, error)) {
	account := b.sender.account
	tx := &Transaction{ua: b.ua, request: request{method: sip.REGISTER, dialog: b.dialog, binding: b}}
	tx.Headers = []message.Header{{Name: "Supported", Value: "path"}, allow}
	if token != "" { // TS 24.379 7.2.1
		var contentType string
		contentType, tx.Body = message.RegisterBody(token, account.ClientID)
		tx.Headers = append(tx.Headers, message.Header{Name: "Content-Type", Value: contentType})
	}
	tx.done = func(res *sip.Response, err error) {
		b.tx = nil
		done(res, err)
	}
	b.tx = tx
	b.ua.begin(tx, &b.sender)
}

// registrar returns the Request-URI of a REGISTER (RFC 3261 10.2).
func registrar(publicID sipuri.URI) string {
	scheme, _, _ := strings.Cut(publicID.Canonical(), ":")
	return scheme + ":" + publicID.Host()
}

func (b *binding) answered(res *sip.Response, err error, token string) {
	if res == nil {
		b.fail(err.Error(), false, 0)
		return
	}
	if b.corrections < maxCorrections && b.correctContacts(res) {
		b.corrections++
		b.register()
		return
	}
	if res.IsSuccess() {
		b.accepted(res)
		return
	}
	least, _ := seconds(headerValue(res, "Min-Expires"))
	if res.StatusCode == sip.StatusIntervalToBrief && least > b.ask && b.raises < maxIntervalRaises { // RFC 3261 10.2.8
		b.ask = least
		b.raises++
		b.register()
		return
	}
	text := explanation(res)
	if token != "" {
		text = strings.ReplaceAll(text, token, "[access token]") // a server may quote it
	}
	problem := fmt.Sprintf("the registrar answers %d %s", res.StatusCode, printable(text))
	if err != nil {
		problem += ": " + err.Error()
	}
	passing := res.StatusCode == sip.StatusRequestTimeout || res.StatusCode == sip.StatusTemporarilyUnavailable || res.IsServerError()
	b.fail(problem, !passing, resultOf(res, nil).RetryAfter)
}

func (b *binding) accepted(res *sip.Response) {
	granted, _ := b.granted(res)
	if granted == 0 {
		b.fail("the registrar grants no time", true, 0)
		return
	}
	fresh := b.state.State != api.Registered || b.failures > 0 || len(b.offered) > 1 || b.corrections > 0 || b.renewing
	if fresh {
		b.since = time.Now()
	}
	b.offered = b.offered[len(b.offered)-1:]
	b.failures, b.raises, b.corrections, b.renewing = 0, 0, 0, false
	b.user.registered = registeredBy(res, b.sender.account.PublicID)
	b.set(api.Registration{State: api.Registered, Expires: time.Now().Add(granted)}, fresh)
	b.expiry.set(b.ua.loop, granted, func() {
		b.set(api.Registration{State: api.RegistrationFailed, Problem: cmp.Or(b.state.Problem, "the registration has expired")}, false)
	})
	b.schedule(shorten(max(granted/2, granted-refreshMargin), 0.1))
	b.ua.keepOpen()
}

// fail notes a failed attempt. A registration outlives a passing failure until
// its time is up; refused says that the registrar does not want it.
func (b *binding) fail(problem string, refused bool, retryAfter time.Duration) {
	b.failures++
	b.raises, b.corrections, b.renewing = 0, 0, false
	state, wait := b.state, backOff(b.failures, firstRetry, lastRetry)
	if refused {
		wait = backOff(b.failures, firstRefusedRetry, lastRefusedRetry)
	}
	if refused || state.State != api.Registered {
		b.expiry.stop()
		state = api.Registration{State: api.RegistrationFailed}
	}
	state.Problem = problem
	b.set(state, false)
	b.notBefore = time.Now().Add(retryAfter)
	if retryAfter > 0 {
		wait = retryAfter + backOff(b.failures, firstRetry, lastRetry)
	}
	b.schedule(wait)
}

// set tells the handler and the log of a change, so a lasting problem is one line.
func (b *binding) set(state api.Registration, fresh bool) {
	if state == b.state {
		return
	}
	user, log := b.sender.account.MCPTTID, b.ua.cfg.Log
	switch {
	case fresh:
		log.Info("registered", "user", user.String(), "expires", state.Expires.Round(time.Second))
	case state.Problem != "" && state.Problem != b.state.Problem:
		log.Warn("registration problem", "user", user.String(), "state", state.State, "problem", state.Problem)
	}
	b.state = state
	b.ua.handler.Registration(user, state, fresh)
	if state.State != api.Registering {
		b.releaseHeld()
	}
}

// afterRegistering calls f once a user's registration has succeeded or failed.
func (ua *UA) afterRegistering(user sipuri.URI, f func()) {
	if b := ua.bindingOf(ua.users[user.Key()]); b != nil && b.state.State == api.Registering {
		b.held = append(b.held, f)
		return
	}
	f()
}

func (b *binding) releaseHeld() {
	for _, f := range b.held {
		b.ua.loop.post(f)
	}
	b.held = nil
}

// bindingOf returns the binding that keeps a user registered, or nil.
func (ua *UA) bindingOf(user *sender) *binding {
	if user == nil || !user.configured {
		return nil
	}
	if b := ua.bindings[keyOf(user.account)]; b != nil && !b.deregistering {
		return b
	}
	return nil
}
