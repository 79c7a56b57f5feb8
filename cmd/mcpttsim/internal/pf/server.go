// Package pf is an MCPTT server for the bench, and the air between it and one
// radio. It is a participating function that announces bearers (TS 24.379 14.2,
// TS 24.380 10.2), and it controls group calls and their floor (TS 24.379 10.1,
// TS 24.380 6.3).
//
// Its call control shares no code with the daemon's, so that each checks the other.
package pf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/mikey/testkms"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

// Config describes a server and its network.
type Config struct {
	// Identity is the public service identity.
	Identity sipuri.URI
	// Listen is the server's SIP address, for UDP and TCP; port 0 takes a free one.
	Listen string
	// Client is the daemon's SIP address. Without a host it is on the server's
	// own; without a port, its REGISTER tells.
	Client netip.AddrPort
	// ClientRunning says that the daemon was there before the server. It may have
	// published its users' settings to an earlier one, so they are taken as given.
	ClientRunning bool
	Network       Network
	KMS           *testkms.KMS

	Bearers []Bearer
	Groups  []Group
	// AreasAt returns the service areas at a position.
	AreasAt func(radio.Position) []radio.Area

	Observer Observer
}

// Observer is told what the server does and gets. Its methods must not call
// the server.
type Observer interface {
	// Did describes an action of the server.
	Did(text string)
	// Reported passes on a report that has been accepted.
	Reported(Report)
	// Requested passes on what a user has done in registration, call control or
	// floor control.
	Requested(Request)
	// Failed passes on a fault of the work that goes on in the background.
	Failed(error)
}

// Request is something that a user has done.
type Request struct {
	User int
	Act  Act
	// Group is a name; empty for [Registered].
	Group string
}

// Act is a kind of [Request], by the name that a scenario gives it.
type Act string

// What a user can do.
const (
	Registered      Act = "registered"
	Affiliated      Act = "affiliated"
	Deaffiliated    Act = "deaffiliated"
	InCall          Act = "in-call"
	Bye             Act = "bye"
	Emergency       Act = "emergency"
	EmergencyCancel Act = "emergency-cancel"
	FloorRequest    Act = "floor-request"
	FloorRelease    Act = "floor-release"
	Speech          Act = "speech"
)

// Bearer is a bearer that the server can announce.
type Bearer struct {
	Name string
	// Announcement lacks GPMS, which depends on the message.
	usage.Announcement
	MediaOnly bool
	// Protected puts its subchannel control under an MSCCK.
	Protected bool
	// OnDemand has it announced to a user who reports being in one of its areas.
	OnDemand bool
	Coding   subchannel.Coding
}

type bearer struct {
	Bearer
	general netip.AddrPort // zero if it carries media only
	mscck   *key           // nil if it is clear
	onAir   bool
	lostAt  time.Time
	blocked bool // nothing arrives on its general purpose subchannel
}

// standingReport is a "listening" or a "ue-session-join" for a bearer.
type standingReport struct {
	bearer *bearer
	status usage.Status
}

type user struct {
	message.Identity
	index     int
	announced map[*bearer]bool
	warned    map[*bearer]bool // it expects to lose these
	// standing has the general purpose reports that await their withdrawal.
	standing map[standingReport]bool
	located  bool // it has been given a location configuration

	host        netip.Addr        // from which its last PUBLISH or INVITE came
	entityTags  map[string]string // of its publications, by event package
	hasSettings bool
	// forgotten is the status with which its requests are refused until it
	// registers; 0 for none.
	forgotten int
}

// String returns the user's name in the timeline.
func (u *user) String() string { return cmp.Or(u.MCPTTID.User(), u.MCPTTID.String()) }

// Server is a participating function. It is safe for concurrent use. Its
// methods take the names of the configured bearers and groups, and users by
// their index in the list given to [Server.Serve].
type Server struct {
	config Config
	sip    *endpoint
	air    *air
	ssrc   uint32

	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	tasks   sync.WaitGroup
	serving chan struct{} // closed once the users are known

	mu      sync.Mutex
	users   []*user
	bearers map[string]*bearer
	groups  map[string]*group
	legs    map[string]*leg // by Call-ID
	closing bool            // no call may start any more
	musik   *key            // the default one, or nil
	network radio.PLMN      // that the radio is in
	keys    uint32          // how many have been made
}

// Open starts a server. It accepts registrations at once.
func Open(c Config) (*Server, error) {
	s := &Server{
		config: c, ssrc: rand.Uint32() | 1, serving: make(chan struct{}),
		bearers: map[string]*bearer{}, groups: map[string]*group{}, legs: map[string]*leg{},
	}
	var err error
	if s.air, err = openAir(c.Network); err != nil {
		return nil, err
	}
	for _, b := range c.Bearers {
		if s.bearers[b.Name], err = s.newBearer(b); err != nil {
			return nil, errors.Join(err, s.air.close())
		}
	}
	for _, g := range c.Groups {
		s.groups[g.Name] = &group{Group: g, members: map[*user]*member{}}
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.sip = newEndpoint(c.Client, s.receive, s.registered)
	handlers := map[sip.RequestMethod]sipgo.RequestHandler{
		sip.PUBLISH: s.answering(s.onPublish), sip.INVITE: s.onInvite, sip.ACK: s.onAck,
		sip.UPDATE: s.answering(s.onUpdate), sip.BYE: s.answering(s.onBye),
	}
	if err := s.sip.listen(c.Listen, handlers); err != nil {
		s.stop()
		return nil, errors.Join(fmt.Errorf("listening for SIP: %w", err), s.air.close())
	}
	return s, nil
}

// Addr returns the server's SIP address.
func (s *Server) Addr() netip.AddrPort { return s.sip.addr }

// Serve names the server's users and, by their index, the groups to which they are
// affiliated already. It is called once, before any action.
func (s *Server) Serve(users []message.Identity, affiliations map[int][]sipuri.URI) {
	host := s.sip.peerHost()
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, id := range users {
		s.users = append(s.users, &user{
			Identity: id, index: i, host: host, hasSettings: s.config.ClientRunning, announced: map[*bearer]bool{}, warned: map[*bearer]bool{},
			standing: map[standingReport]bool{}, entityTags: map[string]string{},
		})
		for _, g := range s.groups {
			affiliated := slices.ContainsFunc(affiliations[i], g.ID.Equal)
			g.members[s.users[i]] = &member{affiliated: affiliated, seen: affiliated}
		}
	}
	close(s.serving)
}

// Close stops the server without a word to anyone.
func (s *Server) Close() error {
	s.mu.Lock()
	s.stop()
	for _, l := range s.legs {
		s.closeLeg(l)
	}
	s.mu.Unlock()
	s.tasks.Wait()
	return errors.Join(s.sip.close(), s.air.close())
}

// background runs a task until it ends or the server closes. The lock is held.
func (s *Server) background(task func(context.Context) error) {
	if s.ctx.Err() != nil {
		return
	}
	s.tasks.Go(func() { s.failed(task(s.ctx)) })
}

// failed passes on a fault that has no caller to return to, and reports whether
// there is one.
func (s *Server) failed(err error) bool {
	if err != nil && s.ctx.Err() == nil {
		s.config.Observer.Failed(err)
	}
	return err != nil
}

// repeat calls send at once and then every period, with the lock held, until
// the returned function is called. The lock is held for that and for this.
func (s *Server) repeat(period time.Duration, send func() error) (stop func()) {
	stopped := s.failed(send())
	again := func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return !stopped && !s.failed(send())
	}
	s.background(func(ctx context.Context) error {
		// A turn that comes late is made up for, so that speech keeps its pace.
		for next := time.Now().Add(period); ; next = next.Add(period) {
			select {
			case <-time.After(time.Until(next)):
				if !again() {
					return nil
				}
			case <-ctx.Done():
				return nil
			}
		}
	})
	return func() { stopped = true }
}

func (s *Server) did(format string, args ...any) {
	s.config.Observer.Did(fmt.Sprintf(format, args...))
}

// saw passes on what a user has done, in a group or in none.
func (s *Server) saw(u *user, kind Act, g *group) {
	r := Request{User: u.index, Act: kind}
	if g != nil {
		r.Group = g.Name
	}
	s.config.Observer.Requested(r)
}
