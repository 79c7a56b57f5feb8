package e2e

import (
	"net/netip"
	"strings"
	"testing"

	"mcpttd/test/rig"
)

func TestGroupCall(t *testing.T) {
	t.Parallel()
	d, air, bearer := rig.Start(t, rig.Config{}), rig.NewAir(t), rig.LTE(1)
	d.Server.Announce(bearer)
	d.Server.Expect("listening 000001")

	app, call := d.Connect(), rig.NewCall(bearer, 1)
	call.Floor = netip.AddrPortFrom(call.Media.Addr(), call.Media.Port()+1)
	handle := app.Join(call)
	air.Send(bearer.General.Addr, rig.Control(call.Map()))
	d.Server.Expect("listening 000001 s1")
	mapped := app.Await(rig.Object{"event": "mapped", "handle": handle, "system": "mbms", "bearer": "00000199f907"})
	if sdp, _ := mapped["sdp"].(string); !strings.Contains(sdp, "a=rtpmap:97 AMR-WB/16000") {
		t.Errorf("mapped has the SDP %q", sdp)
	}
	app.Await(rig.Object{"event": "path", "handle": handle, "path": "broadcast"})

	taken, speech := rig.Taken("sip:bob@mcx.example.org", 1), rig.RTP(7, 1)
	air.Send(call.Floor, taken)
	air.Send(call.Media, speech)
	if f := app.AwaitPacket(taken); f.Kind != 2 || f.Flags != 0 || f.Handle != handle {
		t.Errorf("Floor Taken came as %+v", f)
	}
	if f := app.AwaitPacket(speech); f.Kind != 1 || f.Handle != handle {
		t.Errorf("RTP came as %+v", f)
	}

	air.Send(call.Floor, rig.Control(call.Unmap()))
	d.Server.Expect("not-listening 000001 s1")
	app.Await(rig.Object{"event": "unmapped", "handle": handle, "reason": "unmap"})
	app.Await(rig.Object{"event": "path", "handle": handle, "path": "unicast"})

	d.Stop()
	d.Server.Expect("not-listening 000001")
}
