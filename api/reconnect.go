package api

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"time"

	"mcpttd/internal/backoff"
)

const (
	firstPause = 50 * time.Millisecond
	// maxPause is short because an app that relays SIP holds up the withdrawals
	// of a restarted daemon until it is back.
	maxPause     = time.Second
	helloTimeout = 5 * time.Second
)

// Disconnected says that the [Client] has lost the daemon. It comes once until
// the next [Reconnected].
type Disconnected struct {
	Cause error `json:"-"`
}

// EventName returns "disconnected".
func (Disconnected) EventName() string { return "disconnected" }

// Reconnected says that the [Client] has the daemon again, and has restored what
// it could. Events of the new connection may come before it.
type Reconnected struct {
	// Refused is what the daemon would not take again. It is tried next after
	// another loss.
	Refused []Refusal `json:"refused,omitempty"`
}

// EventName returns "reconnected".
func (Reconnected) EventName() string { return "reconnected" }

// Refusal is a join, a watch or an attachment that could not be restored.
type Refusal struct {
	Request Request `json:"request"`
	// Handle is that of a [Join] or a [GroupJoin]. It stays valid until the app leaves.
	Handle Handle `json:"handle,omitempty"`
	Err    error  `json:"-"`
}

// connect makes a link, and makes it the client's once the daemon has answered.
func (c *Client) connect(ctx context.Context) (*link, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "unixpacket", c.path)
	if err != nil {
		return nil, err
	}
	l := newLink(socket, c.deliver)
	hello, err := decodeReply[HelloReply](l.call(ctx, Hello{}, nil))
	if err == nil && hello.Protocol != Protocol {
		err = fmt.Errorf("the daemon speaks protocol %d, and this client %d", hello.Protocol, Protocol)
	}
	if err != nil {
		l.close(err)
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.link = l
	return l, nil
}

// stayConnected replaces each link that ends, until ctx does.
func (c *Client) stayConnected(ctx context.Context, l *link) {
	restored := true
	for l != nil {
		current := l
		unhook := context.AfterFunc(ctx, func() { current.end(net.ErrClosed) })
		restored = restored || c.restore(l)
		l.running.Wait()
		unhook()

		cause := context.Cause(l.ended)
		c.lose(cause)
		if restored {
			c.inbox.put(Disconnected{Cause: cause}, 0)
		}
		restored, l = false, c.reconnect(ctx)
	}
}

// reconnect returns nil if ctx ends first.
func (c *Client) reconnect(ctx context.Context) *link {
	for failures := 1; backoff.Sleep(ctx, backoff.Delay(failures, firstPause, maxPause)); failures++ {
		attempt, cancel := context.WithTimeout(ctx, helloTimeout)
		l, err := c.connect(attempt)
		cancel()
		if err == nil {
			return l
		}
	}
	return nil
}

// stall gives up the connection of an app that does not receive.
func (c *Client) stall() {
	if l, err := c.currentLink(); err == nil {
		l.end(ErrSlow)
	}
}

// lose tells the app what the end of the link means for each join.
func (c *Client) lose(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.link = nil
	if errors.Is(cause, ErrSlow) {
		c.inbox.discardFrames()
	}
	for _, h := range slices.Sorted(maps.Keys(c.joins)) {
		c.unbind(c.joins[h], ReasonDisconnected)
	}
}

// stand makes a request that is to be made again on each new link.
func (c *Client) stand(ctx context.Context, request Request) error {
	l, err := c.currentLink()
	if err != nil {
		return err
	}
	_, err = l.call(ctx, request, func([]byte) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if !slices.Contains(c.standing, request) {
			c.standing = append(c.standing, request)
		}
	})
	return err
}

// restore brings a new link to where the app believes it is. It returns false if
// the link ends first.
func (c *Client) restore(l *link) bool {
	c.mu.Lock()
	standing := slices.Clone(c.standing)
	handles := slices.Sorted(maps.Keys(c.joins))
	c.mu.Unlock()

	// Joining for an app that hangs would take its users off unicast again.
	if c.inbox.awaitReceived(l.ended, Disconnected{}.EventName()) != nil {
		return false
	}
	var refused []Refusal
	for _, request := range standing {
		if _, err := l.call(l.ended, request, nil); err != nil {
			refused = append(refused, Refusal{Request: request, Err: err})
		}
	}
	for _, h := range handles {
		if request, err := c.rejoin(l, h); err != nil {
			refused = append(refused, Refusal{Request: request, Handle: h, Err: err})
		}
	}
	if l.ended.Err() != nil {
		return false
	}
	c.inbox.put(Reconnected{Refused: refused}, 0)
	return true
}

func (c *Client) rejoin(l *link, h Handle) (Request, error) {
	if err := c.takeTurn(l.ended); err != nil {
		return nil, err
	}
	defer c.endTurn()
	c.mu.Lock()
	j := c.joins[h]
	if j == nil || !j.lost {
		c.mu.Unlock()
		return nil, nil
	}
	request := j.request
	c.mu.Unlock()
	return request, c.enter(l.ended, l, j, request)
}
