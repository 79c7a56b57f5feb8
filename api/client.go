package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"sync"
)

// ErrDisconnected is returned for a request made while the daemon is lost, or cut
// off by its loss. The daemon may or may not have acted on the latter.
var ErrDisconnected = errors.New("not connected to the daemon")

// Client is an app's connection to the daemon. It is safe for concurrent use. A
// request that the daemon refuses returns an [*Error].
//
// When the daemon is lost, the app receives [Unmapped] and a [PathChanged] to
// unicast for the handles that need them, the end of its grants and calls, and
// then [Disconnected]. The client connects again, restores the joins, the watch
// and the attachments, and says [Reconnected]. Handles stay valid throughout. A
// floor request is never restored.
//
// An app that has joined must keep calling [Client.Receive]. If it receives
// nothing for 5 s with frames waiting, the client disconnects, so that the
// server returns its users to unicast, and joins again once the app has caught up.
type Client struct {
	path  string
	inbox *inbox
	stop  context.CancelFunc
	// running counts the client's goroutines, which Close waits for.
	running sync.WaitGroup
	// turn is held while a join is updated or restored, so that a restored join
	// never misses an update.
	turn chan struct{}

	mu     sync.Mutex
	closed bool
	link   *link // nil while the daemon is lost
	// standing holds the watch and the attachments, in the order of their making.
	standing   []Request
	lastHandle Handle
	joins      map[Handle]*join // by the app's handle
	bound      map[Handle]*join // by the daemon's
}

// Dial connects to the daemon's socket. The context bounds only the connecting.
func Dial(ctx context.Context, path string) (*Client, error) {
	c := &Client{
		path:  path,
		turn:  make(chan struct{}, 1),
		joins: make(map[Handle]*join),
		bound: make(map[Handle]*join),
	}
	c.inbox = newInbox(c.stall)
	l, err := c.connect(ctx)
	if err != nil {
		c.inbox.close()
		return nil, err
	}
	lifetime, stop := context.WithCancel(context.Background())
	c.stop = stop
	c.running.Go(func() { c.stayConnected(lifetime, l) })
	return c, nil
}

// Close ends the connection, and with it every join. Later calls of other
// methods return [net.ErrClosed].
func (c *Client) Close() error {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.inbox.close()
	c.stop()
	c.running.Wait()
	return nil
}

// Receive waits for the next [Frame] or other event. It fails only when the
// context ends or the client is closed. A frame's packet is the caller's to keep.
func (c *Client) Receive(ctx context.Context) (Event, error) { return c.inbox.take(ctx) }

// Hello returns the daemon's protocol and version.
func (c *Client) Hello(ctx context.Context) (HelloReply, error) {
	return decodeReply[HelloReply](c.call(ctx, Hello{}))
}

// Status returns the status of one user or, for "", of all that the caller may see.
func (c *Client) Status(ctx context.Context, user string) (Status, error) {
	return decodeReply[Status](c.call(ctx, StatusRequest{User: user}))
}

// Watch has every event that the caller may see come to [Client.Receive].
func (c *Client) Watch(ctx context.Context) error { return c.stand(ctx, Watch{}) }

// Forget drops a stale announcement.
func (c *Client) Forget(ctx context.Context, r Forget) error { return c.do(ctx, r) }

// Reload has the daemon read its configuration again.
func (c *Client) Reload(ctx context.Context) (ReloadReply, error) {
	return decodeReply[ReloadReply](c.call(ctx, Reload{}))
}

// Check has the daemon examine its own set-up.
func (c *Client) Check(ctx context.Context) (CheckReply, error) {
	return decodeReply[CheckReply](c.call(ctx, Check{}))
}

// SetSim tells the sim backend what the radio sees.
func (c *Client) SetSim(ctx context.Context, r SimSet) error { return c.do(ctx, r) }

// AttachRadio makes the app the driver of the external backend. After a
// [Reconnected] the daemon knows nothing of the radio until [Client.SetRadio].
func (c *Client) AttachRadio(ctx context.Context) error { return c.stand(ctx, RadioAttach{}) }

// SetRadio tells the external backend what the radio sees.
func (c *Client) SetRadio(ctx context.Context, r RadioSet) error { return c.do(ctx, r) }

// SetKey gives the daemon a key. The client keeps no copy, and a daemon forgets
// keys when it stops: give them again after a [Reconnected].
func (c *Client) SetKey(ctx context.Context, r KeysSet) error { return c.do(ctx, r) }

// SetLocation tells the daemon what only the app knows for location reports.
func (c *Client) SetLocation(ctx context.Context, r LocationSet) error { return c.do(ctx, r) }

// AttachSIP has a user's reports come to [Client.Receive] as [SIPSend].
func (c *Client) AttachSIP(ctx context.Context, user string) error {
	return c.stand(ctx, SIPAttach{User: user})
}

// DeliverSIP hands the daemon a whole SIP MESSAGE, and returns the response to
// send. The attachment that this makes is not restored: call [Client.AttachSIP].
func (c *Client) DeliverSIP(ctx context.Context, message []byte) (SIPDeliverReply, error) {
	return decodeReply[SIPDeliverReply](c.call(ctx, SIPDeliver{Message: message}))
}

// SIPResult gives the final response to a [SIPSend].
func (c *Client) SIPResult(ctx context.Context, r SIPResult) error { return c.do(ctx, r) }

// SIPRegistered says that the app has registered a user anew.
func (c *Client) SIPRegistered(ctx context.Context, user string) error {
	return c.do(ctx, SIPRegistered{User: user})
}

func (c *Client) do(ctx context.Context, request Request) error {
	_, err := c.call(ctx, request)
	return err
}

func (c *Client) call(ctx context.Context, request Request) ([]byte, error) {
	l, err := c.currentLink()
	if err != nil {
		return nil, err
	}
	return l.call(ctx, request, nil)
}

func (c *Client) currentLink() (*link, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.closed:
		return nil, net.ErrClosed
	case c.link == nil:
		return nil, ErrDisconnected
	}
	return c.link, nil
}

func decodeReply[R Reply](message []byte, err error) (R, error) {
	var reply R
	if err != nil {
		return reply, err
	}
	if err := json.Unmarshal(message, &reply); err != nil {
		return reply, fmt.Errorf("reading the daemon's reply: %w", err)
	}
	return reply, nil
}
