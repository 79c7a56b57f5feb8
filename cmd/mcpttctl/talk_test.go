package main

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/cmd/internal/amr"
)

// callAudio differs from the broadcast's audioLine in payload type and format.
const callAudio = "m=audio 9 RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\n"

var (
	efficient   = amr.Format{Codec: amr.Wideband}
	aligned     = amr.Format{Codec: amr.Wideband, OctetAligned: true}
	established = api.Call{Handle: 1, State: api.CallEstablished, SDP: callAudio}
)

// speechFrame is a frame of 6.6 kbit/s, and storedFrame the same as a file holds it.
func speechFrame(n byte) amr.Frame { return amr.Frame{Bits: storedFrame(n)[1:]} }
func storedFrame(n byte) []byte    { return slices.Concat([]byte{0x04, n}, make([]byte, 16)) }

func writeSpeech(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "speech.awb")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func awb(frames int) []byte {
	file := []byte("#!AMR-WB\n")
	for n := range frames {
		file = append(file, storedFrame(byte(n))...)
	}
	return file
}

func floorIs(state api.FloorState) api.FloorChanged { return api.FloorChanged{Handle: 1, State: state} }

// startTalking returns once the floor has been asked for, with the payloads that come.
func startTalking(t *testing.T, args ...string) (*fakeDaemon, *process, *server.Conn, <-chan []byte) {
	t.Helper()
	d := new(fakeDaemon).start(t)
	p := start(t, append([]string{"--socket", d.path, "talk", fireID}, args...)...)
	d.nextCall(t)
	conn, payloads := d.nextCall(t).Conn, make(chan []byte, 10000)
	conn.SetSpeaker(1, func(packet []byte) { payloads <- bytes.Clone(packet[12:]) })
	return d, p, conn, payloads
}

func TestTalkSendsAFileOnceGranted(t *testing.T) {
	d, p, conn, payloads := startTalking(t, writeSpeech(t, awb(3)))
	conn.Send(established, floorIs(api.FloorTaken), floorIs(api.FloorPending), floorIs(api.FloorQueued), floorIs(api.FloorTaken), floorIs(api.FloorGranted))
	if request := d.nextCall(t).Request; request != (api.FloorRelease{Handle: 1}) || len(payloads) != 3 {
		t.Fatalf("%+v came after %d packets", request, len(payloads))
	}
	for n := range byte(3) {
		if got := <-payloads; !bytes.Equal(got, efficient.Pack(speechFrame(n))) {
			t.Errorf("packet %d has %x", n, got)
		}
	}
	conn.Send(floorIs(api.FloorIdle))
	p.wait().expect(t, 0, "granted", "3 packets")
}

func TestTalkFailsWithoutTheFloor(t *testing.T) {
	path := writeSpeech(t, awb(5000))
	granted := floorIs(api.FloorGranted)
	for want, events := range map[string][]api.Event{
		"denied: another user talks":  {api.FloorChanged{Handle: 1, State: api.FloorDenied, Problem: "another user talks"}},
		"somebody else has taken":     {floorIs(api.FloorPending), floorIs(api.FloorTaken)},
		"ended: 403 120 not a member": {api.Call{Handle: 1, State: api.CallEnded, Problem: "403 120 not a member"}},
		"the floor was revoked":       {established, granted, floorIs(api.FloorRevoked)},
		"the floor was taken away":    {established, granted, floorIs(api.FloorIdle)},
		"the call's codec is EVS":     {api.Call{Handle: 1, State: api.CallEstablished, SDP: "m=audio 9 RTP/AVP 96\na=rtpmap:96 EVS/16000"}, granted},
	} {
		_, p, conn, _ := startTalking(t, path)
		conn.Send(events...)
		p.wait().expect(t, 1, want)
	}
	_, p, _, _ := startTalking(t, path, "--timeout", "1ms")
	p.wait().expect(t, 1, "not granted within 1ms")
}

func TestTalkChecksItsSpeechBeforeItJoins(t *testing.T) {
	socket := freeSocket(t)
	ctl(t, "--socket", socket, "talk", fireID).expect(t, 2, "either a FILE or --rtp")
	ctl(t, "--socket", socket, "talk", fireID, "f", "--rtp", "5006").expect(t, 2, "either a FILE or --rtp")
	ctl(t, "--socket", socket, "talk", fireID, "f", "--priority", "256").expect(t, 2, "from 0 to 255")
	ctl(t, "--socket", socket, "talk", fireID, writeSpeech(t, awb(0))).expect(t, 1, "holds no speech")
	ctl(t, "--socket", socket, "talk", fireID, writeSpeech(t, []byte("RIFF....WAVE"))).expect(t, 1, "speech.awb: ")
}

func TestTalkRepacksAnEncodersRTP(t *testing.T) {
	// An address of its own keeps the port from those who ask 127.0.0.1 for any.
	const address = "127.0.9.1:5006"
	_, p, conn, payloads := startTalking(t, "--rtp", address)
	conn.Send(established, floorIs(api.FloorGranted))
	encoder, err := net.Dial("udp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer encoder.Close()
	for n, from := range []amr.Format{aligned, efficient} {
		frame, talker := speechFrame(byte(n)), amr.NewTalker(97, from)
		for heard, deadline := false, time.Now().Add(30*time.Second); !heard; {
			if _, err := encoder.Write(talker.Packet(frame)); err != nil || time.Now().After(deadline) {
				t.Fatalf("%+v never came in the call's format: %v", from, err)
			}
			select {
			case got := <-payloads:
				heard = bytes.Equal(got, efficient.Pack(frame))
			case <-time.After(amr.FrameTime):
			}
		}
	}
	p.interrupt().expect(t, 0, "sent")
}

func TestListenRecordsAndRelaysBothPathsAsOne(t *testing.T) {
	player, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer player.Close()
	d, recording := new(fakeDaemon).start(t), writeSpeech(t, nil)
	p := start(t, "--socket", d.path, "listen", fireID, "--type", "Chat", "--record", recording, "--relay", player.LocalAddr().String())
	call := d.nextCall(t)
	if call.Request != (api.GroupJoin{Group: fireID, Type: api.Chat}) {
		t.Errorf("asked for %+v", call.Request)
	}

	talker := amr.NewTalker(96, efficient)
	say := func(n byte, unicast bool) {
		packet := talker.Packet(speechFrame(n))
		if !unicast {
			packet = repackAMR(packet, efficient, aligned)
			packet[1] = 99
		}
		call.Conn.Speech(1, append(make([]byte, 8), packet...), unicast)
	}
	call.Conn.Send(established, api.FloorChanged{Handle: 1, State: api.FloorTaken, Talker: "sip:bob@x"})
	say(0, true)
	call.Conn.Send(api.Mapped{Handle: 1, System: lteBearer.System, Bearer: lteBearer.ID, SDP: audioLine})
	say(1, false)
	call.Conn.Send(api.Unmapped{Handle: 1, Reason: api.ReasonUnmap})
	say(2, true)
	call.Conn.Send(floorIs(api.FloorIdle))
	p.awaitOutput("floor-idle")
	p.interrupt().expect(t, 0, "sip:bob@x: ", "talk bursts 1, packets 3, lost 0")

	if got, err := os.ReadFile(recording); !bytes.Equal(got, awb(3)) {
		t.Errorf("recorded %x: %v", got, err)
	}
	_ = player.SetReadDeadline(time.Now().Add(30 * time.Second))
	for n := range byte(3) {
		buf := make([]byte, 100)
		size, err := player.Read(buf)
		if err != nil || buf[1]&0x7f != 96 || !bytes.Equal(buf[12:size], aligned.Pack(speechFrame(n))) {
			t.Errorf("packet %d was relayed as %x: %v", n, buf[:size], err)
		}
	}
}
