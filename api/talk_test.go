package api_test

import (
	"context"
	"testing"

	"mcpttd/api"
	"mcpttd/api/internal/apitest"
)

var fireGroup = api.GroupJoin{Group: fire.Group, Type: api.Chat}

func TestTalking(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	c, ctx := dial(t, d), t.Context()
	h, err := c.JoinGroup(ctx, fireGroup)
	must(t, err)
	conn := expectRequests(t, d, fireGroup)
	spoken := make(chan string, 1)
	conn.SetSpeaker(101, func(packet []byte) { spoken <- string(packet) })

	must(t, c.RequestFloor(ctx, api.FloorRequest{Handle: h, Priority: new(uint8(0)), Emergency: true}))
	must(t, c.SendRTP(ctx, h, []byte("a packet of speech")))
	must(t, c.CancelEmergency(ctx, h))
	ended, cancel := context.WithCancel(ctx)
	cancel()
	must(t, c.ReleaseFloor(ended, h))
	expectRequests(t, d, api.FloorRequest{Handle: 101, Priority: new(uint8(0)), Emergency: true},
		api.EmergencyCancel{Handle: 101}, api.FloorRelease{Handle: 101})
	same(t, "a packet of speech", apitest.Next(t, spoken))

	conn.Send(api.Affiliation{Handle: 101, State: api.Affiliated}, api.Notify{Handle: 101, CallOngoing: new(false)})
	conn.Speech(101, []byte("--------heard"), true)
	expectEvents(t, c, api.Affiliation{Handle: h, State: api.Affiliated}, api.Notify{Handle: h, CallOngoing: new(false)},
		api.Frame{Handle: h, Kind: api.RTP, Unicast: true, Packet: []byte("heard")})

	expectCode(t, api.CodeBadRequest, c.Update(ctx, api.Update{Handle: h}))
	expectCode(t, api.CodeUnknownHandle, c.SendRTP(ctx, h+1, nil))
	expectCode(t, api.CodeTooLong, c.SendRTP(ctx, h, make([]byte, 64<<10)))
	_, err = c.JoinGroup(ctx, api.GroupJoin{Group: fire.Group, Type: "private"})
	expectCode(t, api.CodeBadRequest, err)
}

func TestGroupJoinIsRestoredAndAFloorRequestIsNot(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	c, ctx := dial(t, d), t.Context()
	h, err := c.JoinGroup(ctx, fireGroup)
	must(t, err)
	must(t, c.RequestFloor(ctx, api.FloorRequest{Handle: h}))
	conn := expectRequests(t, d, fireGroup, api.FloorRequest{Handle: 101})
	conn.Send(api.Call{Handle: 101, State: api.CallEstablished}, api.FloorChanged{Handle: 101, State: api.FloorGranted})
	expectEvents(t, c, api.Call{Handle: h, State: api.CallEstablished}, api.FloorChanged{Handle: h, State: api.FloorGranted})

	d.Stop()
	const problem = "the daemon no longer holds the call"
	expectEvents(t, c, api.FloorChanged{Handle: h, State: api.FloorRevoked, Problem: problem},
		api.Call{Handle: h, State: api.CallEnded, Reason: api.ReasonDisconnected, Problem: problem}, lost)
	same(t, api.ErrDisconnected, c.RequestFloor(ctx, api.FloorRequest{Handle: h}))
	must(t, c.ReleaseFloor(ctx, h))

	d = apitest.Start(t, apitest.Options{Path: d.Path})
	expectEvents(t, c, api.Reconnected{})
	must(t, c.Leave(ctx, h))
	expectRequests(t, d, fireGroup, api.Leave{Handle: 101})
}
