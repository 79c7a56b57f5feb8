package client

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"mcpttd/client/message"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/radio/sim"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// running returns an agent with one user, and an announcement for that user.
func running(t *testing.T) (*Agent, message.Inbound) {
	t.Helper()
	dir, err := os.MkdirTemp("", "agent") // t.TempDir is too long for a socket
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	alice, err := sipuri.Parse("sip:alice@example.org")
	must(t, err)
	general := sdp.Line{Addr: netip.MustParseAddrPort("239.192.7.1:40000")}
	description, err := sdp.Template{General: []sdp.Line{general}}.Build()
	must(t, err)

	a, err := Open(Config{
		Log: slog.New(slog.DiscardHandler), SIP: SIP{App: true}, Users: []User{{MCPTTID: alice, PublicID: alice}},
		Radio: sim.New([]uint16{1}), Interface: "lo",
		StorePath: filepath.Join(dir, "state.db"), Socket: filepath.Join(dir, "api.sock"),
	})
	must(t, err)
	ended := make(chan error, 1)
	go func() { ended <- a.Run(t.Context()) }()
	t.Cleanup(func() { must(t, <-ended) })

	bearer := radio.Bearer{BearerID: radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01"}, Areas: []radio.Area{radio.MBMSArea(1)}}
	return a, message.Inbound{
		Server: alice, User: alice, SDP: description,
		Announcements: []usage.Announcement{{Bearer: bearer, GPMS: sdp.FirstGeneralLine}},
	}
}

// A server may use a new key or address as soon as it has the 200.
func TestMessageIsInForceBeforeItsAnswer(t *testing.T) {
	a, in := running(t)
	answered := make(chan struct{})
	must(t, a.loop.Call(t.Context(), func() {
		a.users.Receive(in, nil, func(refusal *message.Refusal) {
			defer close(answered)
			if read := a.plane.Stats().Subchannels; refusal != nil || len(read) != 1 {
				t.Errorf("answered %v while the plane reads %+v", refusal, read)
			}
		})
	}))
	<-answered
}

func TestEventWaitsForOneRequestAtMost(t *testing.T) {
	a, _ := running(t)
	waiting, overtaken := false, 0 // the loop's own
	var apps sync.WaitGroup
	for range 100 {
		apps.Go(func() {
			_ = a.loop.Call(t.Context(), func() { // the agent outlives the calls
				if waiting {
					overtaken++
				}
				waiting = true
				a.loop.Post(func() { waiting = false })
			})
		})
	}
	if apps.Wait(); overtaken > 0 {
		t.Errorf("%d requests were served before an event that was waiting", overtaken)
	}
}
