package modemmanager

import (
	"context"
	"errors"
	"sync"
	"time"

	"mcpttd/internal/backoff"
	"mcpttd/internal/wake"
	"mcpttd/radio/internal/at"
	"mcpttd/radio/internal/cure"
	"mcpttd/radio/internal/mmbus"
)

const (
	// heartbeat is how often a silent ModemManager is asked, to find one that hangs.
	heartbeat = 5 * time.Second
	// lookGap is the least time between two looks, so that a burst of signals
	// costs one or two.
	lookGap = 20 * time.Millisecond
	// releaseTime is how long a clean stop waits for the modem.
	releaseTime = time.Second
)

// follower is the goroutine that keeps a Backend's picture of the modem true.
type follower struct {
	*Backend
	bus      *mmbus.Bus // nil while not connected
	port     *at.Port   // nil if commands go through ModemManager
	receiver receiver
	seen     wake.Signal // a new picture, for keepSetup

	setting job // runs while the modem is enabled
	tuning  job // runs while it is in service on the dialect's system
}

func newFollower(b *Backend) *follower {
	f := &follower{Backend: b, seen: wake.New()}
	if b.config.ATPort != "" {
		f.port = at.NewPort(b.config.ATPort, b.tuner.Hear)
	}
	return f
}

func (f *follower) run(ctx context.Context) {
	for failures := 1; ; failures++ {
		bus, err := mmbus.Dial(ctx, f.config.Bus)
		if err == nil {
			failures = 1
			f.follow(ctx, bus)
		} else {
			f.see(ctx, mmbus.Modem{}, err)
		}
		if !backoff.Sleep(ctx, backoff.Delay(failures, time.Second, 10*time.Second)) {
			return
		}
	}
}

// follow returns when the connection or ctx ends, with no modem in the picture.
func (f *follower) follow(ctx context.Context, bus *mmbus.Bus) {
	f.bus = bus
	defer bus.Close()
	for {
		m, err := f.look(ctx)
		if ctx.Err() != nil {
			break
		}
		f.see(ctx, m, err)
		if err != nil && !bus.Connected() {
			return
		}
		if !backoff.Sleep(ctx, lookGap) || !bus.Changed.Wait(ctx, heartbeat) {
			break
		}
	}
	f.stop(context.WithoutCancel(ctx))
}

func (f *follower) look(ctx context.Context) (mmbus.Modem, error) {
	modems, err := f.bus.Modems(ctx)
	if err != nil {
		return mmbus.Modem{}, err
	}
	m, err := mmbus.Pick(modems, f.config.Modem)
	return m.After(f.current()), err
}

// see takes the modem as it is now, or the reason why there is none.
func (f *follower) see(ctx context.Context, m mmbus.Modem, absence error) {
	if absence == nil {
		absence = m.Service()
	}
	tune := absence == nil && f.speaks(m)
	// What was learnt from the last modem goes before the next one shows.
	f.tuning.stopUnless(tune, m.Handle)
	f.setting.stopUnless(m.Enabled(), m.Handle)
	if f.port != nil && m.Handle != f.current().Handle {
		f.port.Close() // or the returning modem would get another device name
	}
	f.update(func() {
		f.modem, f.absence, f.position = m, sentence(absence), f.receiver.read(m, time.Now())
	})
	f.seen.Raise()
	if m.Enabled() {
		f.setting.start(ctx, m.Handle, f.keepSetup)
	}
	if tune {
		f.tuning.start(ctx, m.Handle, func(ctx context.Context) { f.tuner.Run(ctx, f.link(m)) })
	}
}

func (f *follower) current() mmbus.Modem {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.modem
}

// keepSetup sets the modem up, and again whenever another program undoes that.
func (f *follower) keepSetup(ctx context.Context) {
	defer f.update(func() { f.setup = "" })
	wants := mmbus.Wants{Signal: f.config.MinRSRP != nil || f.config.MinSNR != nil, GPS: f.config.GPS}
	for failures := 0; ; {
		err := f.bus.Setup(ctx, f.current(), wants)
		if ctx.Err() != nil {
			return
		}
		f.update(func() { f.setup = sentence(err) })
		failures++
		if err == nil {
			failures = 0
		}
		if !backoff.Sleep(ctx, backoff.Delay(failures, time.Second, 30*time.Second)) || !f.seen.Wait(ctx, heartbeat) {
			return
		}
	}
}

func (f *follower) link(m mmbus.Modem) at.Link {
	if f.port == nil {
		return f.bus.Link(m.Handle)
	}
	if err := checkSpare(m, f.config.ATPort); err != nil {
		return brokenLink{err}
	}
	return f.port
}

// checkSpare keeps us off a port on which we would steal ModemManager's replies.
func checkSpare(m mmbus.Modem, port string) error {
	if m.Uses(port) {
		return cure.For("ModemManager uses the AT port %s itself", port).Try("give it ID_MM_PORT_IGNORE=1 in a udev rule, or set at_port to another")
	}
	return nil
}

type brokenLink struct{ err error }

func (l brokenLink) Command(context.Context, string, time.Duration) ([]string, error) {
	return nil, l.err
}

// stop leaves the modem as it was found, as far as bearers go.
func (f *follower) stop(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, releaseTime)
	defer cancel()
	f.tuning.stop()
	if m := f.current(); m.Enabled() {
		f.tuner.Release(ctx, f.link(m))
	}
	f.see(ctx, mmbus.Modem{}, errStopped)
}

var errStopped = errors.New("the radio has been stopped")

func sentence(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// job is a goroutine that works on one modem. The zero job is not running.
type job struct {
	modem  mmbus.Handle
	cancel context.CancelFunc
	done   sync.WaitGroup
}

// start does nothing if the job is running.
func (j *job) start(ctx context.Context, modem mmbus.Handle, work func(context.Context)) {
	if j.cancel == nil {
		j.modem = modem
		ctx, j.cancel = context.WithCancel(ctx)
		j.done.Go(func() { work(ctx) })
	}
}

func (j *job) stopUnless(wanted bool, modem mmbus.Handle) {
	if !wanted || modem != j.modem {
		j.stop()
	}
}

func (j *job) stop() {
	if j.cancel != nil {
		j.cancel()
		j.done.Wait()
		j.cancel = nil
	}
}
