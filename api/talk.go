package api

import (
	"context"
	"errors"
	"net"

	"mcpttd/api/internal/wire"
)

// JoinGroup has the daemon affiliate to a group and hold its calls. Their speech
// comes to [Client.Receive], with [Affiliation], [Call] and [FloorChanged]. The
// handle behaves like that of [Client.Join].
func (c *Client) JoinGroup(ctx context.Context, r GroupJoin) (Handle, error) { return c.join(ctx, r) }

// RequestFloor asks for permission to talk; the answer comes as a [FloorChanged].
// While the daemon is lost it returns [ErrDisconnected]. Even after another error
// the daemon may have the request, so release the floor when the key goes up.
func (c *Client) RequestFloor(ctx context.Context, r FloorRequest) error {
	l, remote, err := c.remoteHandle(r.Handle)
	if err == nil {
		r.Handle = remote
		_, err = l.call(ctx, r, nil)
	}
	return err
}

// ReleaseFloor ends talking, or takes back a request that waits. It does so even
// if the context has ended, since a floor that stays taken silences the group.
func (c *Client) ReleaseFloor(ctx context.Context, h Handle) error {
	l, remote, err := c.remoteHandle(h)
	if err == nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
		defer cancel()
		_, err = l.call(ctx, FloorRelease{Handle: remote}, nil)
	}
	if errors.Is(err, ErrDisconnected) {
		return nil // the floor has gone with the connection
	}
	return err
}

// CancelEmergency asks the server to end the call's emergency state.
func (c *Client) CancelEmergency(ctx context.Context, h Handle) error {
	l, remote, err := c.remoteHandle(h)
	if err == nil {
		_, err = l.call(ctx, EmergencyCancel{Handle: remote}, nil)
	}
	return err
}

// SendRTP hands the daemon a whole RTP packet of speech. The daemon writes the
// call's SSRC and payload type into it, or drops it if the handle does not have
// the floor.
func (c *Client) SendRTP(ctx context.Context, h Handle, packet []byte) error {
	l, remote, err := c.remoteHandle(h)
	if err != nil {
		return err
	}
	if len(packet) > wire.MaxFromDaemon-wire.HeaderLen {
		return Errorf(CodeTooLong, "a packet of %d octets does not fit in a datagram", len(packet))
	}
	frame := make([]byte, wire.HeaderLen, wire.HeaderLen+len(packet))
	wire.Header{Kind: uint8(RTP), Handle: uint32(remote)}.Put(frame)
	return l.enqueue(ctx, append(frame, packet...))
}

// remoteHandle returns the daemon's handle for one of the app's, and the link on
// which it is valid.
func (c *Client) remoteHandle(h Handle) (*link, Handle, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	j := c.joins[h]
	switch {
	case c.closed:
		return nil, 0, net.ErrClosed
	case j == nil:
		return nil, 0, unknownHandle(h)
	case j.remote == 0:
		return nil, 0, ErrDisconnected
	}
	return c.link, j.remote, nil
}
