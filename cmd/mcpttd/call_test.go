package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"testing"

	"golang.org/x/net/ipv4"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

const group = "sip:fire@mcx.example.org"

var (
	bearer = must(radio.ParseBearerID(radio.MBMS, "00000199f907"))
	join   = api.Join{Group: group, Session: "sip:call-7@mcx.example.org"}
)

// network plays the server, through an app that relays SIP, and the bearer.
type network struct {
	*host
	app            *api.Client
	air            net.PacketConn
	general, media netip.AddrPort
}

// announce returns with the daemon's "listening" accepted.
func announce(h *host) *network {
	n := &network{host: h, app: h.start(), air: must(net.ListenPacket("udp4", "127.0.0.1:0"))}
	h.Cleanup(func() { n.air.Close() })
	multicast := ipv4.NewPacketConn(n.air)
	h.check(multicast.SetMulticastTTL(0))
	h.check(multicast.SetMulticastInterface(must(net.InterfaceByName("lo"))))
	// No other test has this socket's port.
	port := n.air.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	n.general = netip.AddrPortFrom(netip.MustParseAddr("239.77.0.1"), port)
	n.media = netip.AddrPortFrom(netip.MustParseAddr("239.77.0.2"), port)

	user := message.Identity{MCPTTID: must(sipuri.Parse("sip:alice@mcx.example.org")), PublicID: must(sipuri.Parse("sip:alice@ims.example.org"))}
	out := must(message.NewFromServer(must(sipuri.Parse("sip:mbms@mcx.example.org")), user, message.Content{
		Announcements: []usage.Announcement{{Bearer: radio.Bearer{BearerID: bearer, Areas: []radio.Area{radio.MBMSArea(1)}}, GPMS: sdp.FirstGeneralLine}},
		SDP:           must(sdp.Template{General: []sdp.Line{{Addr: n.general}}}.Build()),
	})).Request()
	raw := fmt.Appendf(nil, "MESSAGE %s SIP/2.0\r\n", out.URI)
	for _, header := range out.Headers {
		raw = fmt.Appendf(raw, "%s: %s\r\n", header.Name, header.Value)
	}
	raw = fmt.Appendf(raw, "Content-Length: %d\r\n\r\n%s", len(out.Body), out.Body)
	if reply := must(n.app.DeliverSIP(h.ctx, raw)); reply.Status != 200 {
		h.Fatalf("the announcement is answered %+v", reply)
	}
	n.accept(n.report("listening"))
	return n
}

func next[E api.Event](n *network) E {
	n.Helper()
	ctx, cancel := context.WithTimeout(n.ctx, patience)
	defer cancel()
	for {
		event, err := n.app.Receive(ctx)
		n.check(err)
		if e, ok := event.(E); ok {
			return e
		}
	}
}

func (n *network) report(status string) api.SIPSend {
	n.Helper()
	sent := next[api.SIPSend](n)
	if !bytes.Contains(sent.Body, []byte(">"+status+"<")) {
		n.Fatalf("the report is not %s: %s", status, sent.Body)
	}
	return sent
}

func (n *network) accept(sent api.SIPSend) {
	n.Helper()
	n.check(n.app.SIPResult(n.ctx, api.SIPResult{Token: sent.Token, Status: 200}))
}

func (n *network) broadcast(to netip.AddrPort, packet []byte) {
	must(n.air.WriteTo(packet, net.UDPAddrFromAddrPort(to)))
}

func TestCall(t *testing.T) {
	n := announce(newHost(t, base+alice))
	n.notice("STATUS=Users ready: 1/1, bearers listened to: 1/1")
	must(n.app.Join(n.ctx, join))
	n.broadcast(n.general, must(subchannel.Message{
		Kind: subchannel.Map, System: radio.MBMS, Group: group, Bearer: bearer, AudioLine: sdp.AudioLine, Media: n.media, Floor: n.media,
	}.Marshal(subchannel.Published)))
	n.accept(n.report("listening"))

	rtp := []byte("\x80\x61\x00\x01\x00\x00\x01\x40\x00\x00\x00\x07speech")
	n.broadcast(n.media, rtp)
	if got := next[api.Frame](n); !bytes.Equal(got.Packet, rtp) {
		t.Errorf("the app hears %q", got.Packet)
	}

	n.check(n.daemon.Process.Signal(syscall.SIGTERM))
	n.accept(n.report("not-listening"))
	// The daemon may end before it has acknowledged the last answer.
	_ = n.app.SIPResult(n.ctx, api.SIPResult{Token: n.report("not-listening").Token, Status: 200})
	n.check(n.daemon.Wait())
}

func TestSystemSleep(t *testing.T) {
	h := newHost(t, base+alice)
	h.bus.Start()
	logind := h.bus.StartLogind()
	n := announce(h)
	must(n.app.Join(n.ctx, join))
	logind.AwaitLocks("delay")

	logind.PrepareForSleep(true)
	n.accept(n.report("not-listening"))
	logind.AwaitLocks("")

	logind.PrepareForSleep(false)
	n.accept(n.report("listening"))
	logind.AwaitLocks("delay")
}

func TestCallBlocksSleep(t *testing.T) {
	h := newHost(t, base+"power.sleep = 'block'\n"+alice)
	h.bus.Start()
	logind := h.bus.StartLogind()
	app := h.start()
	logind.AwaitLocks("delay")
	handle := must(app.Join(h.ctx, join))
	logind.AwaitLocks("block delay")
	h.check(app.Leave(h.ctx, handle))
	logind.AwaitLocks("delay")
}
