package api

import (
	"context"
	"errors"
	"net"
)

// errTaken ends a link on which the daemon has taken the handles, so that they
// are restored as after any other loss.
var errTaken = errors.New("the daemon took the handles of a stalled connection")

// join is what the client remembers of a [Join] or a [GroupJoin]. The daemon's
// handles last for one connection, so the app is given the client's own.
type join struct {
	handle  Handle
	request Request
	// remote is the daemon's handle; zero if it has given none.
	remote Handle
	// lost is whether the join is to be made again.
	lost bool
	// mapped, broadcast and inCall are what the app was last told.
	mapped, broadcast, inCall bool
	// wantsFloor is whether the app has asked for the floor, or has it.
	wantsFloor bool
}

// Join says that the app takes part in a group session. Once the group is on a
// bearer that can be heard, the server stops sending it by unicast, and its
// packets come to [Client.Receive].
//
// While the daemon is lost Join still returns a handle, and the join is made
// when it returns. A goroutine in Receive may see the handle before Join returns.
func (c *Client) Join(ctx context.Context, r Join) (Handle, error) {
	r.SSRC = clonePointer(r.SSRC)
	return c.join(ctx, r)
}

func (c *Client) join(ctx context.Context, r Request) (Handle, error) {
	c.mu.Lock()
	if c.closed {
		c.mu.Unlock()
		return 0, net.ErrClosed
	}
	c.lastHandle++
	handle, l := c.lastHandle, c.link
	j := &join{handle: handle, request: r, lost: l == nil}
	c.joins[handle] = j
	c.mu.Unlock()

	if l == nil {
		return handle, nil
	}
	if err := c.enter(ctx, l, j, r); err != nil && !errors.Is(err, ErrDisconnected) {
		c.release(handle)
		return 0, err
	}
	return handle, nil
}

// enter makes a join on a link.
func (c *Client) enter(ctx context.Context, l *link, j *join, r Request) error {
	_, err := decodeReply[JoinReply](l.call(ctx, r, func(message []byte) {
		if reply, err := decodeReply[JoinReply](message, nil); err == nil {
			c.bind(l, j, reply.Handle)
		}
	}))
	return err
}

// bind notes the daemon's handle for a join, or gives it back if the app has
// left or given up meanwhile.
func (c *Client) bind(l *link, j *join, remote Handle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.joins[j.handle] != j {
		c.giveBack(l, remote)
		return
	}
	j.remote, j.lost = remote, false
	c.bound[remote] = j
}

// unbind tells the app that the daemon no longer has a join. It is called under
// the lock.
func (c *Client) unbind(j *join, reason Reason) {
	if j.mapped {
		c.inbox.put(Unmapped{Handle: j.handle, Reason: reason}, 0)
	}
	if j.broadcast {
		c.inbox.put(PathChanged{Handle: j.handle, Path: Unicast}, 0)
	}
	if j.wantsFloor {
		c.inbox.put(FloorChanged{Handle: j.handle, State: FloorRevoked, Problem: "the daemon no longer holds the call"}, 0)
	}
	if j.inCall {
		c.inbox.put(Call{Handle: j.handle, State: CallEnded, Reason: reason, Problem: "the daemon no longer holds the call"}, 0)
	}
	delete(c.bound, j.remote)
	*j = join{handle: j.handle, request: j.request, lost: true}
}

// Update changes a join. While the daemon is lost the change is remembered.
func (c *Client) Update(ctx context.Context, r Update) error {
	if err := c.takeTurn(ctx); err != nil {
		return err
	}
	defer c.endTurn()

	c.mu.Lock()
	j, l, closed := c.joins[r.Handle], c.link, c.closed
	remote := r
	var isGroupJoin bool
	if j != nil {
		remote.Handle = j.remote
		_, isGroupJoin = j.request.(GroupJoin)
	}
	c.mu.Unlock()
	switch {
	case closed:
		return net.ErrClosed
	case j == nil:
		return unknownHandle(r.Handle)
	case isGroupJoin:
		return Errorf(CodeBadRequest, "handle: %d is from group.join, which has nothing to update", r.Handle)
	}

	r.SSRC.Value, r.SRTCP = clonePointer(r.SSRC.Value), clonePointer(r.SRTCP)
	remember := func([]byte) {
		c.mu.Lock()
		defer c.mu.Unlock()
		j.request = j.request.(Join).with(r)
	}
	if remote.Handle != 0 {
		if _, err := l.call(ctx, remote, remember); !errors.Is(err, ErrDisconnected) {
			return err
		}
	}
	remember(nil)
	return nil
}

// with returns the join as an update leaves it.
func (j Join) with(r Update) Join {
	if r.Session != "" {
		j.Session = r.Session
	}
	if r.SSRC.Set {
		j.SSRC = r.SSRC.Value
	}
	if r.SRTCP != nil {
		j.SRTCP = *r.SRTCP
	}
	return j
}

// Leave ends a join, even if the context ends first. Frames and events that were
// already waiting for [Client.Receive] still come; no later ones do.
func (c *Client) Leave(ctx context.Context, h Handle) error {
	select {
	case err := <-c.release(h):
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// release forgets a join. The channel gives the outcome of telling the daemon.
func (c *Client) release(h Handle) <-chan error {
	c.mu.Lock()
	defer c.mu.Unlock()
	j := c.joins[h]
	delete(c.joins, h)
	outcome := make(chan error, 1)
	switch {
	case c.closed:
		outcome <- net.ErrClosed
	case j == nil:
		outcome <- unknownHandle(h)
	case j.remote == 0:
		outcome <- nil
	default:
		delete(c.bound, j.remote)
		return c.giveBack(c.link, j.remote)
	}
	return outcome
}

// giveBack sends a leave that no caller's context can cut short: a handle left
// with the daemon would keep the user off unicast. It is called under the lock.
func (c *Client) giveBack(l *link, remote Handle) <-chan error {
	outcome := make(chan error, 1)
	c.running.Go(func() {
		_, err := l.call(context.Background(), Leave{Handle: remote}, nil)
		if errors.Is(err, ErrDisconnected) {
			err = nil // the handle has gone with the connection
		}
		outcome <- err
	})
	return outcome
}

// deliver passes an event from the link to the app.
func (c *Client) deliver(e Event, size int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if unmapped, ok := e.(Unmapped); ok && c.bound[unmapped.Handle] != nil {
		switch unmapped.Reason {
		case ReasonStalled:
			return errTaken
		case ReasonRevoked:
			j := c.bound[unmapped.Handle]
			j.mapped = true // so that the app is told in any case
			c.unbind(j, ReasonRevoked)
			return nil
		}
	}
	if e, ok := c.translate(e); ok && !c.inbox.put(e, size) {
		return ErrSlow
	}
	return nil
}

// translate gives an event the app's handle, and notes what it tells the app. It
// returns false for a join that the app has left.
func (c *Client) translate(e Event) (_ Event, ok bool) {
	switch e := e.(type) {
	case Frame:
		_, ok = c.localize(&e.Handle)
		return e, ok
	case Paging:
		_, ok = c.localize(&e.Handle)
		return e, ok
	case Notify:
		_, ok = c.localize(&e.Handle)
		return e, ok
	case Affiliation:
		_, ok = c.localize(&e.Handle)
		return e, ok
	case Call:
		j, ok := c.localize(&e.Handle)
		if j != nil {
			j.inCall = e.State != CallEnded
			j.wantsFloor = j.wantsFloor && j.inCall
		}
		return e, ok
	case FloorChanged:
		j, ok := c.localize(&e.Handle)
		if j != nil {
			j.wantsFloor = e.State == FloorPending || e.State == FloorQueued || e.State == FloorGranted
		}
		return e, ok
	case Dropped:
		_, ok = c.localize(&e.Handle)
		return e, ok
	case Mapped:
		j, ok := c.localize(&e.Handle)
		if j != nil {
			j.mapped = true
		}
		return e, ok
	case Unmapped:
		j, ok := c.localize(&e.Handle)
		if j != nil {
			j.mapped = false
		}
		return e, ok
	case PathChanged:
		j, ok := c.localize(&e.Handle)
		if j != nil {
			j.broadcast = e.Path == Broadcast
		}
		return e, ok
	}
	return e, true
}

// localize replaces the daemon's handle by the app's. An event for watchers has
// no handle and no join.
func (c *Client) localize(h *Handle) (j *join, ok bool) {
	if *h == 0 {
		return nil, true
	}
	if j, ok = c.bound[*h]; ok {
		*h = j.handle
	}
	return j, ok
}

func (c *Client) takeTurn(ctx context.Context) error {
	select {
	case c.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Client) endTurn() { <-c.turn }

func unknownHandle(h Handle) error { return Errorf(CodeUnknownHandle, "handle: %d is not joined", h) }

func clonePointer[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}
