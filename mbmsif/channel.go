package mbmsif

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"mcpttd/internal/backoff"
	"mcpttd/mbmsif/internal/netif"
	"mcpttd/mbmsif/internal/quality"
)

// A join that fails on a working link is tried again at growing intervals.
const (
	firstRetry = 250 * time.Millisecond
	lastRetry  = 30 * time.Second
)

// channel is a subchannel that has taps.
type channel struct {
	Subchannel
	p       *Plane
	taps    []*listener
	openers []*opener // one for each key that a tap holds

	socket *socket // nil while it is not joined
	err    error   // why it is not

	packets, octets uint64
	dropped         uint64 // by sockets that it no longer has
	speech          quality.Meter
}

// check returns why a subchannel can never be joined.
func (s Subchannel) check() error {
	switch group := s.Addr.Addr(); {
	case !group.IsMulticast() || group.Is4In6() || group.Zone() != "":
		return errors.New("not a multicast address")
	case s.Addr.Port() == 0:
		return errors.New("no port")
	}
	return nil
}

// channel returns the channel of a subchannel, and tries to join a new one.
func (p *Plane) channel(s Subchannel) *channel {
	c := p.channels[s]
	if c == nil {
		c = &channel{Subchannel: s, p: p}
		p.channels[s] = c
		p.byAddr[s.Addr] = append(p.byAddr[s.Addr], c)
		c.setErr(c.join())
		p.events.withdraw(Joined{Subchannel: s}) // Set returns it
	}
	return c
}

// dropIfUnused leaves a subchannel without taps. Behind a fence it stays, since
// what waits there is for the taps that are about to be set.
func (p *Plane) dropIfUnused(c *channel) {
	if len(c.taps) > 0 || c.socket != nil && c.socket.fenced() {
		return
	}
	delete(p.channels, c.Subchannel)
	p.byAddr[c.Addr] = without(p.byAddr[c.Addr], c)
	if len(p.byAddr[c.Addr]) == 0 {
		delete(p.byAddr, c.Addr)
	}
	p.events.withdraw(Joined{Subchannel: c.Subchannel})
	p.log.Debug("subchannel left", "subchannel", c.String())

	s := c.socket
	if s == nil {
		return
	}
	s.channels = without(s.channels, c)
	if len(s.channels) == 0 {
		p.closeSocket(s)
		if s.decompressor != nil {
			p.joinAll() // another max-cid may be waiting for the interface
		}
	}
}

// join gives the channel its socket.
func (c *channel) join() error {
	if err := c.check(); err != nil {
		return err
	}
	index, err := c.p.links.Index(c.Interface, c.protocol())
	if errors.Is(err, netif.ErrNoIPv6) {
		c.p.retryLater()
	}
	if err != nil {
		return err // the kernel says when the link changes
	}
	open := c.p.groupSocket
	if c.MaxCID > 0 {
		open = c.p.frameSocket
	}
	s, err := open(c.Subchannel, index)
	if err != nil {
		c.p.retryLater()
		return err
	}
	c.socket, s.channels = s, append(s.channels, c)
	for _, l := range c.taps {
		c.p.fenceIfRemapped(l)
	}
	return nil
}

func (p *Plane) groupSocket(sub Subchannel, index int) (*socket, error) {
	s, err := netif.JoinGroup(index, sub.Addr, sub.Sources.Addrs())
	if err != nil {
		return nil, err
	}
	return p.reader.add(s, link{sub.Interface, index, sub.protocol()})
}

// setErr records whether the channel is joined, and tells of a change.
func (c *channel) setErr(err error) {
	if err != nil {
		err = fmt.Errorf("joining %v: %w", c.Subchannel, err)
	}
	switch {
	case err == nil && c.err == nil:
		c.p.log.Debug("subchannel joined", "subchannel", c.String())
		return
	case err == nil:
		c.p.log.Info("subchannel joined again", "subchannel", c.String())
	case c.err == nil || c.err.Error() != err.Error():
		c.p.log.Warn("subchannel not joined", "subchannel", c.String(), "error", err)
	default:
		return
	}
	c.err = err
	c.p.events.put(Joined{Subchannel: c.Subchannel}, Joined{Subchannel: c.Subchannel, Err: err})
}

// joinAll tries every channel that is not joined.
func (p *Plane) joinAll() {
	for _, c := range p.channels {
		if c.socket == nil {
			c.setErr(c.join())
		}
	}
}

func (p *Plane) retryLater() {
	if p.retry.at.IsZero() {
		p.failures++
		p.retry.set(time.Now().Add(backoff.Delay(p.failures, firstRetry, lastRetry)))
	}
}

func (p *Plane) retryJoins() {
	p.joinAll()
	if p.retry.at.IsZero() { // none has failed again
		p.failures = 0
	}
}

// lose closes a socket that no longer works.
func (p *Plane) lose(s *socket, cause error) {
	dropped := s.Dropped()
	p.closeSocket(s)
	for _, c := range s.channels {
		c.socket = nil
		c.dropped += dropped
		c.setErr(cause)
		for _, l := range c.taps {
			if l.watch != nil {
				l.watch.Idle() // the silence has a better explanation
			}
		}
		p.dropIfUnused(c)
	}
}

func (p *Plane) closeSocket(s *socket) {
	p.reader.remove(s)
	p.fences.sockets = without(p.fences.sockets, s)
	if s.decompressor == nil {
		s.Close()
		return
	}
	// Closing a packet socket takes many milliseconds, which speech cannot wait.
	delete(p.frames, s.iface)
	p.closing.Go(s.Close)
}

// protocol returns what the subchannel takes from its interface.
func (s Subchannel) protocol() netif.Protocol {
	switch {
	case s.MaxCID > 0:
		return netif.ROHC
	case s.Addr.Addr().Is4():
		return netif.IPv4
	}
	return netif.IPv6
}

// follow keeps the sockets in step with their interfaces, at each change that
// next returns. Memberships die with an interface or with its IP version, so
// after any break the sockets are made anew.
func (p *Plane) follow(next func() (netif.Broke, error)) error {
	for {
		broke, err := next()
		if err != nil {
			return err
		}
		p.locked(func() {
			p.checkSockets(broke)
			p.joinAll()
		})()
	}
}

func (p *Plane) checkSockets(broke netif.Broke) {
	faults := map[link]error{} // many sockets share a few links
	for _, s := range p.reader.sockets {
		fault, known := faults[s.link]
		if !known {
			var index int
			index, fault = p.links.Index(s.iface, s.protocol)
			if fault == nil && (index != s.index || broke(index, s.protocol)) {
				fault = fmt.Errorf("interface %s was reset", s.iface)
			}
			faults[s.link] = fault
		}
		if fault != nil {
			p.lose(s, fault)
		}
	}
}

func without[T comparable](list []T, item T) []T {
	if i := slices.Index(list, item); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
