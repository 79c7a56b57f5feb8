// Package pf is a participating MCPTT function for the bench (TS 24.379 14.2,
// TS 24.380 10.2), and the air between it and one radio.
//
// It has no call control: it is told who takes part in a group session.
package pf

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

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
	Client  netip.AddrPort
	Network Network
	KMS     *testkms.KMS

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
	// Failed passes on a fault of the work that goes on in the background.
	Failed(error)
}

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

// Group is a group with a session in progress.
type Group struct {
	Name        string
	ID, Session sipuri.URI
	// FloorPort gives floor control a port of its own on a bearer.
	FloorPort bool
}

type bearer struct {
	Bearer
	general netip.AddrPort // zero if it carries media only
	mscck   *key           // nil if it is clear
	onAir   bool
	lostAt  time.Time
}

// claim is a "listening" or a "ue-session-join" for a bearer.
type claim struct {
	bearer *bearer
	status usage.Status
}

type user struct {
	message.Identity
	announced map[*bearer]bool
	warned    map[*bearer]bool // it expects to lose these
	// standing has the general purpose reports that await their withdrawal.
	standing map[claim]bool
	located  bool // it has been given a location configuration
}

// Server is a participating function. It is safe for concurrent use. Its
// methods take the names of the configured bearers and groups, and users by
// their index in the list given to [Server.Serve].
type Server struct {
	config Config
	sip    *endpoint
	air    *air
	ssrc   uint32

	ctx   context.Context // ends with Close
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu      sync.Mutex
	users   []*user
	bearers map[string]*bearer
	groups  map[string]*group
	network radio.PLMN // that the radio is in
	keys    uint32     // how many have been made
}

// Open starts a server. It accepts registrations at once.
func Open(c Config) (*Server, error) {
	s := &Server{config: c, ssrc: rand.Uint32(), bearers: map[string]*bearer{}, groups: map[string]*group{}}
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
		s.groups[g.Name] = &group{Group: g, legs: map[*user]*leg{}}
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	if s.sip, err = listen(c.Listen, c.Client, s.receive); err != nil {
		s.stop()
		return nil, errors.Join(fmt.Errorf("listening for SIP: %w", err), s.air.close())
	}
	return s, nil
}

// Addr returns the server's SIP address.
func (s *Server) Addr() netip.AddrPort { return s.sip.addr }

// Serve names the server's users. It is called once, before any action.
func (s *Server) Serve(users []message.Identity) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range users {
		s.users = append(s.users, &user{Identity: id, announced: map[*bearer]bool{}, warned: map[*bearer]bool{}, standing: map[claim]bool{}})
	}
}

// Close stops the server without a word to anyone.
func (s *Server) Close() error {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.tasks.Wait()
	return errors.Join(s.sip.close(), s.air.close())
}

// background runs a task until it ends or the server closes. The lock is held.
func (s *Server) background(task func(context.Context) error) {
	if s.ctx.Err() != nil {
		return
	}
	s.tasks.Go(func() {
		if err := task(s.ctx); err != nil && s.ctx.Err() == nil {
			s.config.Observer.Failed(err)
		}
	})
}

// repeat calls send at once and then every period, with the lock held, until
// the returned function is called. The lock is held for that and for this.
func (s *Server) repeat(period time.Duration, send func() error) (stop func(), _ error) {
	if err := send(); err != nil {
		return nil, err
	}
	stopped := false
	again := func() (bool, error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if stopped {
			return false, nil
		}
		return true, send()
	}
	s.background(func(ctx context.Context) error {
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				if more, err := again(); !more || err != nil {
					return err
				}
			case <-ctx.Done():
				return nil
			}
		}
	})
	return func() { stopped = true }, nil
}

func (s *Server) did(format string, args ...any) {
	s.config.Observer.Did(fmt.Sprintf(format, args...))
}
