package client

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"mcpttd/client/message"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/radio/sim"
)

// A server may use a new key or address as soon as it has the 200.
func TestMessageIsInForceBeforeItsAnswer(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "agent") // t.TempDir is too long for a socket
	must(err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	alice, err := sipuri.Parse("sip:alice@example.org")
	must(err)
	general := sdp.Line{Addr: netip.MustParseAddrPort("239.192.7.1:40000")}
	description, err := sdp.Template{General: []sdp.Line{general}}.Build()
	must(err)

	a, err := Open(Config{
		Log: slog.New(slog.DiscardHandler), SIP: SIP{App: true}, Users: []User{{MCPTTID: alice, PublicID: alice}},
		Radio: sim.New([]uint16{1}), Interface: "lo",
		StorePath: filepath.Join(dir, "state.db"), Socket: filepath.Join(dir, "api.sock"),
	})
	must(err)
	ended := make(chan error, 1)
	go func() { ended <- a.Run(t.Context()) }()
	t.Cleanup(func() { must(<-ended) })

	bearer := radio.Bearer{BearerID: radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01"}, Areas: []radio.Area{radio.MBMSArea(1)}}
	in := message.Inbound{
		Server: alice, User: alice, SDP: description,
		Announcements: []usage.Announcement{{Bearer: bearer, GPMS: sdp.FirstGeneralLine}},
	}
	answered := make(chan struct{})
	must(a.call(t.Context(), func() {
		a.receive(in, nil, func(refusal *message.Refusal) {
			defer close(answered)
			if read := a.plane.Stats().Subchannels; refusal != nil || len(read) != 1 {
				t.Errorf("answered %v while the plane reads %+v", refusal, read)
			}
		})
	}))
	<-answered
}
