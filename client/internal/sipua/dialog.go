package sipua

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

const (
	// MaxDialogs bounds the dialogs of all users, with those that are being set up or ended.
	MaxDialogs = 4096
	// maxDialogText bounds what a dialog keeps of its peer's headers.
	maxDialogText = 8 << 10
)

// The reasons for which a peer ends a dialog.
var (
	ErrBye       = errors.New("the server has ended the call")
	ErrCancelled = errors.New("the invitation was cancelled")
	ErrNoACK     = errors.New("the server did not acknowledge our answer")
)

// CallHandler decides on calls. Its methods are called from the goroutine of
// [UA.Run]; they may call the UA and its dialogs, but must not block.
type CallHandler interface {
	// Invite gets each new INVITE from a trusted source. user is the account that
	// it is addressed to, or zero. The handler calls [Dialog.Accept] or
	// [Dialog.Refuse], now or later.
	Invite(d *Dialog, user message.Identity, r message.Request)
	// Request gets each re-INVITE, UPDATE and INFO. It must call respond, now or
	// later, with a nil refusal for 200. It also gets an ACK that has a body, for
	// which respond does nothing.
	Request(d *Dialog, r message.Request, respond func(Content, *message.Refusal))
	// Ended says that the peer has ended a dialog: why is [ErrBye], [ErrCancelled]
	// or [ErrNoACK]. Nothing more needs to be sent.
	Ended(d *Dialog, why error)
	// LocalAddress gets our address towards the proxy, at the start and at each
	// change; it is zero while there is no route. It gets the same address again
	// when only our Contact has changed, which a peer learns from a re-INVITE or
	// an UPDATE.
	LocalAddress(addr netip.Addr)
}

// SetCallHandler must be called before [UA.Run]. Without a handler an INVITE is
// refused, and [UA.Invite] must not be used.
func (ua *UA) SetCallHandler(h CallHandler) { ua.calls.handler = h }

// calls is the state of the UA's dialogs.
type calls struct {
	handler CallHandler
	dialogs map[string][]*Dialog // by Call-ID
	count   int
	invites map[string]*sentInvite // whose attempts have ended, by their key
	local   netip.Addr             // as the handler was last told
	contact string
}

// DialogState is all that is needed to send a request in a dialog (RFC 3261 12).
// It can be stored, and passed to [UA.Bye] by a later process.
type DialogState struct {
	// User is the MCPTT ID.
	User      string `json:"user"`
	CallID    string `json:"call_id"`
	LocalURI  string `json:"local_uri"`
	LocalTag  string `json:"local_tag"`
	RemoteURI string `json:"remote_uri"`
	RemoteTag string `json:"remote_tag"`
	// Target is the URI of the peer's Contact, with its parameters.
	Target string   `json:"target"`
	Route  []string `json:"route,omitempty"`
	// CSeq is that of our last request.
	CSeq uint32 `json:"cseq"`
}

// user returns zero if a stored state names none; its requests then have no credentials.
func (s *DialogState) user() sipuri.URI {
	id, _ := sipuri.Parse(s.User)
	return id
}

// refreshTarget takes the Contact of an INVITE, an UPDATE or their 200 (RFC 3261 12.2).
func (s *DialogState) refreshTarget(msg sip.Message) {
	s.Target = cmp.Or(uriOf(msg, "Contact"), s.Target)
}

// establish takes the 200 to our first INVITE (RFC 3261 12.1.2).
func (s *DialogState) establish(res *sip.Response) {
	s.RemoteTag, s.Route = tagOf(res, "To"), headerList(res, "Record-Route")
	slices.Reverse(s.Route)
	s.refreshTarget(res)
}

func (s *DialogState) tooLong() bool {
	return len(s.CallID)+len(s.RemoteTag)+len(strings.Join(s.Route, "")) > maxDialogText
}

// phase is how far a dialog has come.
//
//	Invite ──► calling ──200──┐
//	                          ├──► confirmed ──► ended
//	INVITE ──► invited ─Accept┘
//
// Any phase may lead to ended. After a Hangup the dialog keeps its phase until
// its CANCEL or BYE is through.
type phase int

const (
	calling phase = iota
	invited
	confirmed
	ended
)

// Dialog is one call's signalling, from its first INVITE to its end (RFC 3261 12
// to 15). Its methods are safe for concurrent use and do not block. Each done
// function is called once, from the goroutine of [UA.Run].
type Dialog struct {
	ua       *UA
	snapshot atomic.Pointer[DialogState]

	// The rest belongs to the loop.
	state      DialogState
	phase      phase
	outgoing   bool // we sent the first INVITE
	remoteCSeq uint32
	ours       *Transaction // our INVITE that has no final response
	abandon    func()       // tells the sender of our first INVITE that it is given up
	theirs     *waiting     // the peer's INVITE that we have not answered
	addressee  message.Identity
	unacked    unacknowledged
	timer      timer // repeats our 200 or, before that, limits the wait for Accept

	hungUp  bool
	hangups []func(Result)
	byeSent bool
}

// State returns the dialog's present state. It is complete once the first INVITE
// has been accepted.
func (d *Dialog) State() DialogState { return *d.snapshot.Load() }

func (d *Dialog) publishState() { d.snapshot.Store(new(d.state)) }

func (ua *UA) addDialog(d *Dialog) {
	c := &ua.calls
	c.dialogs[d.state.CallID] = append(c.dialogs[d.state.CallID], d)
	c.count++
	ua.keepOpen()
}

// findDialog returns the dialog of a request, or nil (RFC 3261 12.2.2).
func (ua *UA) findDialog(req *sip.Request) *Dialog {
	local, remote := tagOf(req, "To"), tagOf(req, "From")
	for _, d := range ua.calls.dialogs[headerValue(req, "Call-ID")] {
		if strings.EqualFold(d.state.LocalTag, local) && (d.phase == calling || strings.EqualFold(d.state.RemoteTag, remote)) {
			return d
		}
	}
	return nil
}

// dialogHeaders returns those that an INVITE, an UPDATE and their 200s need.
func (ua *UA) dialogHeaders(user *sender, d *DialogState) []message.Header {
	contact := ua.contactURI(cmp.Or(user.account.PublicID.String(), d.LocalURI))
	return []message.Header{{Name: "Contact", Value: "<" + contact + ">" + featureTags}, allow}
}

// Hangup ends the dialog in whatever way its phase needs: by CANCEL, by refusing
// the INVITE, or by BYE. done, which may be nil, gets the outcome of the last
// request, or status 200 if none was needed.
func (d *Dialog) Hangup(done func(Result)) {
	d.ua.loop.post(func() {
		if done != nil {
			d.hangups = append(d.hangups, done)
		}
		d.hangUp()
	})
}

func (d *Dialog) hangUp() {
	d.hungUp = true
	switch d.phase {
	case calling:
		d.abandon()
		d.ua.cancelInvite(d.ours)
	case invited:
		d.ua.answer(d.theirs, answerOf(message.Refuse(480, "the call is not taken")))
		d.end(nothingToSend)
	case confirmed:
		if !d.unacked.first { // else the BYE waits for the ACK (RFC 3261 15)
			d.sendBye()
		}
	case ended:
		d.end(nothingToSend)
	}
}

// Forget drops the dialog without a BYE. One that is not confirmed yet is hung up.
func (d *Dialog) Forget() {
	d.ua.loop.post(func() {
		if d.phase == confirmed {
			d.end(nothingToSend)
		} else {
			d.hangUp()
		}
	})
}

var nothingToSend = Result{Status: 200, Text: "OK"}

// end drops the dialog, and gives those who hung it up their result.
func (d *Dialog) end(result Result) {
	if d.phase != ended {
		d.phase = ended
		d.timer.stop()
		d.unacked = unacknowledged{}
		if d.theirs != nil { // RFC 3261 15.1.2
			d.ua.answer(d.theirs, newAnswer(487))
		}
		c, id := &d.ua.calls, d.state.CallID
		c.count--
		c.dialogs[id] = slices.DeleteFunc(c.dialogs[id], func(other *Dialog) bool { return other == d })
		if len(c.dialogs[id]) == 0 {
			delete(c.dialogs, id)
		}
	}
	for _, done := range d.hangups {
		done(result)
	}
	d.hangups = nil
}

// tellEnded tells the handler that the peer has ended the call, unless it has hung up itself.
func (d *Dialog) tellEnded(why error) {
	if !d.hungUp {
		d.hungUp = true
		d.ua.calls.handler.Ended(d, why)
	}
}
