// Package groupcall holds group calls for apps that have no call control of their
// own. Packages call and floor decide; this one connects them to SIP, the unicast
// ports, the broadcast rules, the store and the apps.
//
// All methods belong to the agent's loop. Until an app joins a group, there is no
// goroutine, socket or timer.
package groupcall

import (
	"cmp"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/call"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/internal/unicast"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/store"
)

// The default range of local ports.
const (
	defaultFirstPort = 30000
	defaultLastPort  = 39999
)

// Config connects the calls to the rest of the daemon.
type Config struct {
	// UA must not be running yet. It is nil if an app owns the SIP stack.
	UA *sipua.UA
	// FirstPort, LastPort and Codecs are zero for their defaults.
	FirstPort, LastPort uint16
	Codecs              []string
	Log                 *slog.Logger

	// Post runs a job on the loop. It is called from any goroutine, and must not block.
	Post func(job func())
	// Commit writes to the store beside the loop, and then runs done on the loop.
	Commit func(change store.Change, done func(error))
	// Publish gets each change of a group once, for those who watch.
	Publish func(user sipuri.URI, e api.Event)
}

// Account is a user as its server knows it.
type Account = callmsg.Account

// Calls are the group calls of all users.
type Calls struct {
	config Config
	calls  *call.Calls
	plane  *unicast.Plane
	groups map[*unicast.Stream]*call.Group
	legs   legStore
}

// CheckCodecs reports what is wrong with the configured codecs.
func CheckCodecs(codecs []string) error {
	_, err := formatsOf(codecs)
	return err
}

func formatsOf(texts []string) ([]callmsg.Format, error) {
	if len(texts) == 0 {
		texts = []string{callmsg.DefaultCodec}
	}
	codecs := make([]callmsg.Codec, len(texts))
	for i, text := range texts {
		var err error
		if codecs[i], err = callmsg.ParseCodec(text); err != nil {
			return nil, err
		}
	}
	return callmsg.Formats(codecs)
}

// New returns Calls with no users, and makes them the UA's call handler.
func New(config Config) (*Calls, error) {
	formats, err := formatsOf(config.Codecs)
	if err != nil {
		return nil, fmt.Errorf("reading the codecs for calls: %w", err)
	}
	config.Log = cmp.Or(config.Log, slog.Default())
	c := &Calls{config: config, groups: make(map[*unicast.Stream]*call.Group), legs: newLegStore(config.Commit)}
	c.plane = unicast.New(unicast.Config{
		FirstPort: cmp.Or(config.FirstPort, defaultFirstPort), LastPort: cmp.Or(config.LastPort, defaultLastPort), Log: config.Log,
	})
	c.calls = call.New(call.Config{
		Formats: formats, SIP: signalling{c}, Store: &c.legs, NewStream: c.newStream, Publish: c.publish,
		Now: time.Now, Rand: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
	})
	if config.UA != nil {
		config.UA.SetCallHandler(callHandler{c})
	}
	return c, nil
}

// Restore takes the legs that the last run has left. The users must have been added.
func (c *Calls) Restore(legs []store.Leg) {
	if c.config.UA == nil { // they wait for a run that can send BYE
		return
	}
	c.legs.restore(legs)
	c.calls.Restore(legs)
}

// Resave writes all legs again, for a store that was emptied or has recovered.
func (c *Calls) Resave() { c.legs.resave() }

// Ready signals that floor messages wait for [Calls.Read].
func (c *Calls) Ready() <-chan struct{} { return c.plane.Ready() }

// Read takes the floor messages that have come. A malformed one costs only itself.
func (c *Calls) Read() {
	for _, received := range c.plane.Take() {
		g := c.groups[received.Stream]
		m, err := subchannel.ParseFloor(received.Packet)
		switch {
		case g == nil || err != nil:
		case received.Leg == nil:
			g.FloorMessage(nil, m)
		default:
			g.FloorMessage(received.Leg, m)
		}
	}
}

// Step does what is due. If it reports true, the rules may have work too.
func (c *Calls) Step() bool {
	stepped := c.calls.Step()
	c.legs.flush()
	return stepped
}

// Next returns when Step must be called at the latest, or the zero time.
func (c *Calls) Next() time.Time { return c.calls.Next() }

// Wake checks each leg after a sleep, in which the server may have ended it.
func (c *Calls) Wake() { c.calls.CheckLegs() }

// Stop gives back every floor, ends every leg and de-affiliates.
func (c *Calls) Stop() { c.calls.Stop() }

// Stopped reports whether the server has answered all of that, and the store knows.
func (c *Calls) Stopped() bool { return c.calls.Stopped() && !c.legs.committing }

// Close releases the ports.
func (c *Calls) Close() { c.plane.Close() }

// Stats returns the counters of the calls' packets.
func (c *Calls) Stats() unicast.Stats { return c.plane.Stats() }

func (c *Calls) publish(user sipuri.URI, event api.Event) {
	switch e := event.(type) {
	case api.Affiliation:
		if e.State == api.AffiliationFailed {
			c.config.Log.Warn("affiliation failed", "user", e.User, "group", e.Group, "problem", e.Problem)
		}
	case api.Call:
		switch e.State {
		case api.CallEstablished:
			c.config.Log.Info("call established", "user", e.User, "group", e.Group, "session", e.Session, "emergency", e.Emergency)
		case api.CallEnded:
			c.config.Log.Info("call ended", "user", e.User, "group", e.Group, "reason", e.Reason, "problem", e.Problem)
		}
	}
	c.config.Publish(user, event)
}

// stream is a group's [call.Stream].
type stream struct {
	*unicast.Stream
	calls *Calls
}

func (c *Calls) newStream(g *call.Group) call.Stream {
	s := c.plane.NewStream()
	c.groups[s] = g
	return stream{s, c}
}

func (s stream) Open(local netip.Addr) (call.Ports, error) { return s.Stream.Open(local) }

func (s stream) Close() { delete(s.calls.groups, s.Stream) }
