package api_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"go.uber.org/goleak"

	"mcpttd/api"
	"mcpttd/api/internal/apitest"
	"mcpttd/api/server"
	"mcpttd/radio"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	fire   = api.Join{Group: "sip:fire@mcx.example.org", Session: "sip:call-7@mcx.example.org"}
	bearer = radio.Bearer{
		BearerID: radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01"},
		Areas:    []radio.Area{radio.MBMSArea(1)}, QCI: new(65),
	}
)

func mapped(h api.Handle) api.Mapped {
	return api.Mapped{Handle: h, System: bearer.System, Bearer: bearer.ID, SDP: "m=audio 9 RTP/AVP 99\r\n"}
}

func dial(t *testing.T, d *apitest.Daemon) *api.Client {
	t.Helper()
	c, err := api.Dial(t.Context(), d.Path)
	must(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same(t *testing.T, want, got any) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(radio.Area{}), cmpopts.EquateErrors()); diff != "" {
		t.Fatal(diff)
	}
}

func receive(t *testing.T, c *api.Client) api.Event {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), apitest.Patience)
	defer cancel()
	event, err := c.Receive(ctx)
	must(t, err)
	return event
}

func expectEvents(t *testing.T, c *api.Client, events ...api.Event) {
	t.Helper()
	for _, want := range events {
		same(t, want, receive(t, c))
	}
}

// expectRequests returns the connection on which they came.
func expectRequests(t *testing.T, d *apitest.Daemon, requests ...api.Request) (conn *server.Conn) {
	t.Helper()
	for _, want := range requests {
		call := apitest.Next(t, d.Calls)
		same(t, want, call.Request)
		conn = call.Conn
	}
	return conn
}

func expectCode(t *testing.T, want api.Code, err error) {
	t.Helper()
	if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Code != want {
		t.Fatalf("got %v, want %s", err, want)
	}
}

func join(t *testing.T, c *api.Client, r api.Join) api.Handle {
	t.Helper()
	h, err := c.Join(t.Context(), r)
	must(t, err)
	return h
}

var lost = api.Disconnected{Cause: cmpopts.AnyError}

func TestEveryRequestArrives(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	c, ctx := dial(t, d), t.Context()
	var (
		forget   = api.Forget{User: "u", System: radio.MBS, Bearer: "\x01"}
		sim      = api.SimSet{Update: radio.Update{Areas: radio.To([]uint16{}), Cell: radio.To[*radio.Cell](nil)}}
		modem    = api.RadioSet{Active: radio.To([]radio.ActiveBearer{{BearerID: bearer.BearerID}})}
		key      = api.KeysSet{Kind: api.MSCCK, KeyID: 0x50000001, Key: api.Secret{1, 2}, Rand: api.Secret{3}}
		location = api.LocationSet{Emergency: new(false), Position: &radio.Position{Lat: 1, Lon: 2}}
		result   = api.SIPResult{Token: "t", Status: 200}
	)
	must(t, errors.Join(c.Watch(ctx), c.Forget(ctx, forget), c.SetSim(ctx, sim), c.AttachRadio(ctx), c.SetRadio(ctx, modem),
		c.SetKey(ctx, key), c.SetLocation(ctx, location), c.AttachSIP(ctx, "u"), c.SIPResult(ctx, result), c.SIPRegistered(ctx, "u")))
	expectRequests(t, d, api.Watch{}, forget, sim, api.RadioAttach{}, modem,
		key, location, api.SIPAttach{User: "u"}, result, api.SIPRegistered{User: "u"})

	response, err := c.DeliverSIP(ctx, []byte("MESSAGE \xff"))
	must(t, err)
	same(t, api.SIPDeliverReply{Status: 200}, response)
	expectRequests(t, d, api.SIPDeliver{Message: []byte("MESSAGE \xff")})

	_, err = c.DeliverSIP(ctx, make([]byte, 100<<10))
	expectCode(t, api.CodeTooLong, err)
	_, err = c.Join(ctx, api.Join{})
	expectCode(t, api.CodeBadRequest, err)
	hello, err := c.Hello(ctx)
	must(t, err)
	same(t, api.HelloReply{Protocol: 1, Version: "test"}, hello)
}

var watcherEvents = []api.Event{
	api.Mapped{User: "u", Group: "g", System: radio.MBS, Bearer: "\x01"},
	api.PathChanged{User: "u", Group: "g", Path: api.Broadcast},
	api.Unmapped{User: "u", Group: "g", Reason: api.ReasonSilence},
	api.Paging{User: "u", Group: "g"},
	api.RadioChanged{Radio: api.Radio{Backend: "sim", State: radio.State{Present: true, Areas: []radio.Area{radio.MBSArea("\x12")}}}},
	api.Report{User: "u", Status: "listening", System: radio.MBMS, Bearer: bearer.ID, Result: 200},
	api.RegistrationChanged{User: "u", Registration: api.Registration{State: api.RegistrationFailed, Problem: "403"}},
	api.MIKEY{User: "u", Kind: api.MuSiK, KeyID: 0x6000000a, Message: []byte{1}, Default: true},
	api.RadioStart{Bearer: bearer},
	api.RadioStop{Bearer: bearer},
	api.SIPSend{Token: "t", URI: "sip:pf@x", Headers: []api.Header{{Name: "To", Value: "<sip:pf@x>"}}, Body: []byte("<a/>")},
	api.Unknown{Name: "later", JSON: []byte(`{"event":"later","id":1,"error":"of its own"}`)},
	api.Unknown{Name: "mapped", JSON: []byte(`{"event":"mapped","system":"6g"}`)},
}

func TestEveryEventArrives(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	c := dial(t, d)
	must(t, c.Watch(t.Context()))
	conn := expectRequests(t, d, api.Watch{})
	conn.Send(watcherEvents...)
	expectEvents(t, c, watcherEvents...)

	// Its member "id" is the bearer's, and does not make it a reply.
	conn.Send(api.BearerChanged{Bearer: api.Bearer{Bearer: bearer}, Removed: true})
	changed := receive(t, c).(api.BearerChanged)
	same(t, bearer, changed.Bearer.Bearer)
	same(t, true, changed.Removed)
}

func TestLongStatus(t *testing.T) {
	var want api.Status
	for i := range 3000 {
		want.Users = append(want.Users, api.User{User: fmt.Sprint(i)})
		want.Radio.Neighbours = append(want.Radio.Neighbours, radio.Cell{PLMN: "00101", ID: uint64(i)})
	}
	want.Counters.Maps = 1<<64 - 1
	c := dial(t, apitest.Start(t, apitest.Options{Intercept: func(call *server.Call) bool {
		if call.Request == (api.StatusRequest{User: "u"}) {
			call.Reply(want)
		}
		return false
	}}))
	got, err := c.Status(t.Context(), "u")
	must(t, err)
	same(t, want.Users, got.Users)
	same(t, want.Radio, got.Radio)
	same(t, want.Counters, got.Counters)
}

func TestJoinToLeave(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	c := dial(t, d)
	h := join(t, c, fire)
	conn := expectRequests(t, d, fire)
	conn.Send(mapped(101))
	conn.Frame(api.Floor, true, 101, apitest.Framed([]byte("floor")))
	conn.Frame(99, false, 101, apitest.Framed([]byte("of a later version")))
	conn.Frame(api.RTP, false, 101, apitest.Framed([]byte("speech")))
	conn.Send(api.Dropped{Handle: 101, Count: 3}, api.Paging{Handle: 101})
	expectEvents(t, c, mapped(h),
		api.Frame{Handle: h, Kind: api.Floor, Protected: true, Packet: []byte("floor")},
		api.Frame{Handle: h, Kind: api.RTP, Packet: []byte("speech")},
		api.Dropped{Handle: h, Count: 3}, api.Paging{Handle: h})

	must(t, c.Leave(t.Context(), h))
	expectRequests(t, d, api.Leave{Handle: 101})
	conn.Frame(api.RTP, false, 101, apitest.Framed([]byte("late")))
	conn.Send(api.Paging{Group: "marker"})
	expectEvents(t, c, api.Paging{Group: "marker"})
	expectCode(t, api.CodeUnknownHandle, c.Leave(t.Context(), h))
	expectCode(t, api.CodeUnknownHandle, c.Update(t.Context(), api.Update{Handle: h}))
}

// A handle left with the daemon would keep the user off unicast.
func TestAbandonedJoinIsGivenBack(t *testing.T) {
	ctx, giveUp := context.WithCancel(t.Context())
	d := apitest.Start(t, apitest.Options{Intercept: func(call *server.Call) bool {
		if call.Request != fire {
			return false
		}
		giveUp()
		return true
	}})
	if _, err := dial(t, d).Join(ctx, fire); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	apitest.Next(t, d.Calls).Reply(api.JoinReply{Handle: 7})
	expectRequests(t, d, api.Leave{Handle: 7})
}

func TestReconnectRestoresEverything(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	c, ctx := dial(t, d), t.Context()
	h, left := join(t, c, fire), join(t, c, fire)
	must(t, errors.Join(c.AttachSIP(ctx, "u"), c.Watch(ctx), c.Watch(ctx)))
	must(t, c.Update(ctx, api.Update{Handle: h, SSRC: radio.To(new(uint32(5)))}))
	expectRequests(t, d, fire).Send(mapped(101), api.PathChanged{Handle: 101, Path: api.Broadcast})
	expectEvents(t, c, mapped(h), api.PathChanged{Handle: h, Path: api.Broadcast})

	d.Stop()
	expectEvents(t, c, api.Unmapped{Handle: h, Reason: api.ReasonDisconnected}, api.PathChanged{Handle: h, Path: api.Unicast}, lost)
	if _, err := c.Status(ctx, ""); !errors.Is(err, api.ErrDisconnected) {
		t.Fatal(err)
	}
	must(t, errors.Join(c.Update(ctx, api.Update{Handle: h, Session: "sip:new", SRTCP: new(true)}), c.Leave(ctx, left)))
	barred := api.Join{Group: "sip:barred", Session: "s"}
	late := join(t, c, barred)

	d = apitest.Start(t, apitest.Options{Path: d.Path, Intercept: func(call *server.Call) bool {
		if call.Request == barred {
			call.Fail(api.Errorf(api.CodeForbidden, "no"))
		}
		return false
	}})
	conn := expectRequests(t, d, api.SIPAttach{User: "u"}, api.Watch{},
		api.Join{Group: fire.Group, Session: "sip:new", SSRC: new(uint32(5)), SRTCP: true}, barred)
	expectEvents(t, c, api.Reconnected{Refused: []api.Refusal{{Request: barred, Handle: late, Err: cmpopts.AnyError}}})
	conn.Send(mapped(101))
	expectEvents(t, c, mapped(h))
}

func TestHandlesTakenByTheDaemonAreRestored(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	c := dial(t, d)
	h := join(t, c, fire)
	expectRequests(t, d, fire).Send(api.Unmapped{Handle: 101, Reason: api.ReasonStalled})
	expectEvents(t, c, lost, api.Reconnected{})
	expectRequests(t, d, fire).Send(mapped(102))
	expectEvents(t, c, mapped(h))
}

func TestRevokedHandleReturnsToUnicast(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	c := dial(t, d)
	h := join(t, c, fire)
	expectRequests(t, d, fire).Send(api.PathChanged{Handle: 101, Path: api.Broadcast}, api.Unmapped{Handle: 101, Reason: api.ReasonRevoked})
	expectEvents(t, c, api.PathChanged{Handle: h, Path: api.Broadcast},
		api.Unmapped{Handle: h, Reason: api.ReasonRevoked}, api.PathChanged{Handle: h, Path: api.Unicast})
	must(t, errors.Join(c.Leave(t.Context(), h), c.Watch(t.Context())))
	expectRequests(t, d, api.Watch{}) // there was no handle to give back
}

// This test takes the five seconds that the client allows.
func TestAppThatHangsReturnsToUnicast(t *testing.T) {
	t.Parallel()
	hellos := make(chan struct{}, 10)
	d := apitest.Start(t, apitest.Options{Intercept: func(call *server.Call) bool {
		if call.Request == (api.Hello{}) {
			hellos <- struct{}{}
		}
		return false
	}})
	c := dial(t, d)
	join(t, c, fire)
	expectRequests(t, d, fire).Frame(api.RTP, false, 101, apitest.Framed([]byte("stale")))
	apitest.Next(t, d.Closes)
	apitest.Next(t, hellos)
	apitest.Next(t, hellos)
	if len(d.Calls) > 0 {
		t.Fatal("the client joined again for an app that still hangs")
	}
	expectEvents(t, c, api.Disconnected{Cause: api.ErrSlow}, api.Reconnected{})
	expectRequests(t, d, fire)
}

// Whatever is cut off by the restarts, the daemon ends up with exactly the joins
// that the app has not left.
func TestJoinsAgreeAfterRestartsUnderLoad(t *testing.T) {
	const apps = 4
	d := apitest.Start(t, apitest.Options{})
	c, ctx := dial(t, d), t.Context()
	var stop atomic.Bool
	var working sync.WaitGroup
	working.Go(func() {
		for err := error(nil); err == nil; {
			_, err = c.Receive(ctx)
		}
	})
	defer working.Wait()
	defer c.Close()
	kept := make(chan api.Handle, apps)
	for range apps {
		working.Go(func() {
			for {
				h, err := c.Join(ctx, fire)
				if err != nil || stop.Load() {
					kept <- h
					return
				}
				if err := errors.Join(c.Update(ctx, api.Update{Handle: h, SRTCP: new(true)}), c.Leave(ctx, h)); err != nil && !errors.Is(err, net.ErrClosed) {
					t.Error(err)
				}
			}
		})
	}
	for range 5 {
		for range 20 {
			apitest.Next(t, d.Calls)
		}
		d.Stop()
		d = apitest.Start(t, apitest.Options{Path: d.Path})
	}
	stop.Store(true)
	for range apps {
		apitest.Next(t, kept)
	}
	for open := 0; open != apps || len(d.Calls) > 0; {
		switch apitest.Next(t, d.Calls).Request.(type) {
		case api.Join:
			open++
		case api.Leave:
			open--
		}
	}
}

func TestDialRefusesAnotherProtocol(t *testing.T) {
	d := apitest.Start(t, apitest.Options{Intercept: func(call *server.Call) bool {
		call.Reply(api.HelloReply{Protocol: 2})
		return true
	}})
	if _, err := api.Dial(t.Context(), d.Path); err == nil || !strings.Contains(err.Error(), "protocol 2") {
		t.Error(err)
	}
}

func TestClose(t *testing.T) {
	d := apitest.Start(t, apitest.Options{Intercept: func(call *server.Call) bool { return call.Request == api.Watch{} }})
	c, ctx := dial(t, d), t.Context()
	h := join(t, c, fire)
	waiting := make(chan error, 2)
	go func() { waiting <- c.Watch(ctx) }()
	go func() {
		_, err := c.Receive(ctx)
		waiting <- err
	}()
	expectRequests(t, d, fire, api.Watch{})
	must(t, errors.Join(c.Close(), c.Close()))
	apitest.Next(t, d.Closes)

	_, joinErr := c.Join(ctx, fire)
	for i, err := range []error{apitest.Next(t, waiting), apitest.Next(t, waiting), joinErr, c.Update(ctx, api.Update{Handle: h}), c.Leave(ctx, h), c.Watch(ctx)} {
		if !errors.Is(err, net.ErrClosed) {
			t.Errorf("call %d: %v", i, err)
		}
	}
}
