// Package play plays a scenario against a daemon. It is the radio and the users'
// apps, directs the server, and checks that no speech goes missing.
package play

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"syscall"
	"time"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/cmd/internal/amr"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/cmd/mcpttsim/internal/scenario"
	"mcpttd/internal/backoff"
)

const (
	// pollPeriod paces the waits for the socket, for registration and for the last withdrawals.
	pollPeriod = 50 * time.Millisecond
	// startTime is how long a daemon may take to open its socket.
	startTime = 3 * time.Second
	// registerTime covers the daemon's longest pause between two REGISTERs.
	registerTime = 70 * time.Second
	// tidyTime bounds what is done after the last step, or a failed one.
	tidyTime = 5 * time.Second
)

// Options say where and how a scenario is played.
type Options struct {
	// Server has the addresses and the KMS. The scenario gives the rest.
	Server pf.Config
	// Timeout is how long an expected event or an answer may take.
	Timeout time.Duration
	// Out gets the scenario's title and, unless Quiet, the timeline.
	Out   io.Writer
	Quiet bool
	// Recorder, if not nil, gets the speech that the first user's app hears.
	Recorder *amr.Recorder
}

// Player plays one scenario, once.
type Player struct {
	scenario *scenario.Scenario
	timeout  time.Duration
	timeline *timeline
	server   *pf.Server
	events   *events

	ctx  context.Context // ends at the first fault in the background
	fail context.CancelCauseFunc

	control *api.Client
	apps    []*app // one for each user
	calls   []*call
	view    view

	stepsDone, eventsCame int

	recording sync.Mutex
	recorder  *amr.Recorder
}

// Open starts the scenario's server, so that a daemon can register with it.
func Open(ctx context.Context, s *scenario.Scenario, o Options) (_ *Player, err error) {
	p := &Player{scenario: s, timeout: o.Timeout, timeline: &timeline{out: o.Out, quiet: o.Quiet}, events: newEvents(), recorder: o.Recorder}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	c := o.Server
	c.Identity, c.Bearers, c.Groups, c.AreasAt = s.Server, s.Bearers, s.Groups, s.AreasAt
	c.Network.SourceSpecific = s.SourceSpecific
	c.Observer = observer{p}
	if p.server, err = pf.Open(c); err != nil {
		p.fail(nil)
		return nil, err
	}
	return p, nil
}

// Proxy returns the server's SIP address.
func (p *Player) Proxy() string { return p.server.Addr().String() }

// Close stops the server.
func (p *Player) Close() error {
	p.fail(nil)
	return p.server.Close()
}

// dial gives a daemon that was started a moment ago the time to open its socket.
func (p *Player) dial(socket string) (*api.Client, error) {
	for end := time.Now().Add(min(startTime, p.timeout)); ; time.Sleep(pollPeriod) {
		client, err := api.Dial(p.ctx, socket)
		absent := errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ECONNREFUSED)
		if !absent || p.ctx.Err() != nil || time.Now().After(end) {
			return client, err
		}
	}
}

// Play plays the scenario against the daemon at a socket. It fails at the first
// step that does, and if the simulator's apps miss speech that no step has lost.
// The summary is nil unless the first step was reached.
func (p *Player) Play(socket string) (_ *Summary, err error) {
	if p.control, err = p.dial(socket); err != nil {
		return nil, fmt.Errorf("%w: start the daemon first, or use --bench", err)
	}
	defer p.control.Close()
	if err := p.prepare(socket); err != nil {
		return nil, err
	}
	p.timeline.begin(p.scenario.Title)
	err = p.steps()
	p.timeline.end()
	summary, faults := p.summarize()
	if err == nil { // after a failed step, packets may still be on their way
		err = errors.Join(faults...)
	}
	return &summary, errors.Join(err, p.tidy(err != nil))
}

// record adds a packet to the recording, if there is one.
func (p *Player) record(packet []byte) {
	if p.recorder == nil {
		return
	}
	p.recording.Lock()
	defer p.recording.Unlock()
	if err := p.recorder.Add(packet, pf.OnBearer.Format); err != nil {
		p.fail(fmt.Errorf("recording: %w", err))
	}
}

func (p *Player) steps() error {
	for i, step := range p.scenario.Steps {
		err := p.step(step)
		if cause := context.Cause(p.ctx); cause != nil {
			err = cause
		}
		if err != nil {
			return p.scenario.Blame(i, err)
		}
		p.stepsDone++
	}
	ctx, cancel := p.patient()
	defer cancel()
	for _, a := range p.apps {
		for _, m := range a.joined {
			if err := m.button.stop(); err != nil {
				return err
			}
			m.settleSpoken(ctx)
		}
	}
	p.settle()
	return context.Cause(p.ctx)
}

// prepare learns the daemon's users, and takes its radio out of every area.
func (p *Player) prepare(socket string) error {
	status, err := p.awaitRegistration()
	if err != nil {
		return err
	}
	var users []message.Identity
	for i, u := range status.Users {
		id, badID := sipuri.Parse(u.User)
		public, badPublic := sipuri.Parse(u.PublicID)
		if err := errors.Join(badID, badPublic); err != nil {
			return fmt.Errorf("the daemon's status: %w", err)
		}
		users = append(users, message.Identity{MCPTTID: id, PublicID: public})
		p.apps = append(p.apps, newApp(p, i, id, socket))
	}
	if len(users) == 0 {
		return errors.New("the daemon has no user that this account may act as")
	}
	for i, step := range p.scenario.Steps {
		if len(step.Users) > 0 && int(slices.Max(step.Users)) > len(users) {
			return p.scenario.Blame(i, fmt.Errorf("there is no user %d: the daemon has %d", slices.Max(step.Users), len(users)))
		}
	}
	p.server.Serve(users, affiliations(status))
	return p.resetRadio(status.Radio.Backend)
}

// affiliations returns, by user, the groups to which the daemon has affiliated in
// an earlier run. It has no reason to tell this server again.
func affiliations(status api.Status) map[int][]sipuri.URI {
	groups := map[int][]sipuri.URI{}
	for _, c := range status.Calls {
		user := slices.IndexFunc(status.Users, func(u api.User) bool { return u.User == c.User })
		if group, err := sipuri.Parse(c.Group); err == nil && c.Affiliation == api.Affiliated {
			groups[user] = append(groups[user], group)
		}
	}
	return groups
}

func (p *Player) awaitRegistration() (api.Status, error) {
	start, told := time.Now(), false
	for {
		status, err := p.status()
		if err != nil {
			return status, err
		}
		i := slices.IndexFunc(status.Users, func(u api.User) bool {
			return u.Registration.State != api.Registered && u.Registration.State != api.RegistrationOff
		})
		if i < 0 {
			return status, nil
		}
		u := status.Users[i]
		switch waited := time.Since(start); {
		case waited > registerTime:
			return status, fmt.Errorf("%s has not registered at %s: %s %s", u.User, p.Proxy(), u.Registration.State, u.Registration.Problem)
		case waited > time.Second && u.Registration.State == api.RegistrationFailed && !told:
			p.timeline.print("Waiting for the daemon to register again. SIGHUP makes it try now.")
			told = true
		}
		if err := p.sleep(pollPeriod); err != nil {
			return status, err
		}
	}
}

func (p *Player) status() (api.Status, error) {
	ctx, cancel := p.patient()
	defer cancel()
	return p.control.Status(ctx, "")
}

// tidy leaves the daemon with no handle, announcement or trigger of ours, even
// after an interruption. After a failure it is brief, and adds no error.
func (p *Player) tidy(failed bool) error {
	limit := max(tidyTime, p.timeout)
	if failed {
		limit = tidyTime
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(p.ctx), limit)
	defer cancel()
	for _, a := range p.apps {
		a.close(ctx)
	}
	err := p.server.Retract(ctx)
	if err == nil {
		err = p.awaitTidy(ctx)
	}
	if err != nil && !failed {
		return fmt.Errorf("tidying up at the end: %w", err)
	}
	return nil
}

// awaitTidy keeps the server there for the daemon's last requests, which it would
// otherwise go on repeating. It also waits for the location triggers to go: the
// daemon accepts a configuration once it is stored, and applies it a moment later.
func (p *Player) awaitTidy(ctx context.Context) error {
	for {
		status, err := p.control.Status(ctx, "")
		if err != nil {
			return err
		}
		triggers := false
		for i, u := range status.Users {
			triggers = triggers || u.Location.Triggers > 0 && p.server.Located(i)
		}
		if !triggers && !p.server.AwaitsWithdrawal() {
			return nil
		}
		if !backoff.Sleep(ctx, pollPeriod) {
			return errors.New("the daemon has not withdrawn all its reports, affiliations and location triggers")
		}
	}
}

// patient returns the context for one wait on the daemon.
func (p *Player) patient() (context.Context, context.CancelFunc) {
	return context.WithTimeout(p.ctx, p.timeout)
}

func (p *Player) sleep(d time.Duration) error {
	backoff.Sleep(p.ctx, d)
	return context.Cause(p.ctx)
}
