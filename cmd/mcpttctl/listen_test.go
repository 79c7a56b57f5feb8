package main

import (
	"math"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/testenv"
)

const audioLine = "m=audio 9 RTP/AVP 99\r\ni=speech\r\nc=IN IP4 0.0.0.0\r\na=rtpmap:99 AMR-WB/16000/1\r\na=fmtp:99 octet-align=1\r\n"

func speechPacket(ssrc uint32, sequence uint16) []byte {
	packet, _ := rtp.Packet{
		Header:  rtp.Header{Version: 2, PayloadType: 99, SSRC: ssrc, SequenceNumber: sequence, Timestamp: ssrc + 320*uint32(int16(sequence))},
		Payload: []byte("speech"),
	}.Marshal()
	return packet
}

func floorPacket(kind subchannel.FloorKind, talker string) []byte {
	packet, _ := subchannel.FloorMessage{Kind: kind, Talker: talker}.Marshal()
	return packet
}

// playCall has Bob lose his third packet, and Carol follow him at once.
func playCall(c *server.Conn) {
	send := func(kind api.FrameKind, packet []byte) { c.Frame(kind, false, 1, append(make([]byte, 8), packet...)) }
	c.Send(api.Mapped{Handle: 1, System: lteBearer.System, Bearer: lteBearer.ID, SDP: audioLine}, api.PathChanged{Handle: 1, Path: api.Broadcast})
	for range 2 {
		send(api.Floor, floorPacket(subchannel.FloorTaken, "sip:bob@x"))
	}
	for _, sequence := range []uint16{65534, 65535, 1, 1, 2} {
		send(api.RTP, speechPacket(0xb0b, sequence))
	}
	send(api.Floor, floorPacket(subchannel.FloorTaken, "sip:carol@x"))
	send(api.RTP, speechPacket(0xca201, 500))
	send(api.Floor, floorPacket(subchannel.FloorIdle, ""))
	c.Send(api.Unmapped{Handle: 1, Reason: api.ReasonUnmap})
}

func listenToCall(t *testing.T, flags ...string) result {
	t.Helper()
	d := (&fakeDaemon{status: callStatus()}).start(t)
	p := start(t, append([]string{"--socket", d.path, "listen", fireID, "--session", callID, "--user", aliceID}, flags...)...)
	call := d.nextCall(t)
	if call.Request != (api.Join{User: aliceID, Group: fireID, Session: callID}) {
		t.Errorf("asked for %+v", call.Request)
	}
	playCall(call.Conn)
	p.awaitOutput("unmapped")
	return p.interrupt()
}

func TestListenShowsWhoTalks(t *testing.T) {
	r := listenToCall(t)
	r.expect(t, 0, "sip:bob@x: ", "packets 4, lost 1 (20.0%), jitter", "packets 1, lost 0", "talk bursts 2, packets 5, lost 1 (16.7%)")
	var names []string
	for line := range strings.Lines(r.stdout) {
		names = append(names, strings.Fields(line)[1])
	}
	if got := strings.Join(names, " "); got != "mapped path floor-taken talked floor-taken talked floor-idle unmapped summary" {
		t.Errorf("printed %s", got)
	}
	listenToCall(t, "--json").expect(t, 0, `{"event":"talked","talker":"sip:bob@x","ssrc":2827,`, `{"event":"summary","bursts":2,"packets":5,"lost":1}`)
}

func TestListenEndsByItself(t *testing.T) {
	d := new(fakeDaemon).start(t)
	ctl(t, "--socket", d.path, "listen", "g", "--session", "s", "--duration", "1ms").expect(t, 0, "talk bursts 0")
}

func TestBurstEndsWithoutAFloorIdle(t *testing.T) {
	t.Parallel()
	d := new(fakeDaemon).start(t)
	p := start(t, "--socket", d.path, "listen", "g", "--session", "s")
	d.nextCall(t).Conn.Frame(api.RTP, false, 1, append(make([]byte, 8), speechPacket(0xb0b, 1)...))
	p.awaitOutput("SSRC 00000b0b: 0.0 s, packets 1")
	p.interrupt().expect(t, 0)
}

func TestListenDoesNotJoinIfItCannotWrite(t *testing.T) {
	d := new(fakeDaemon).start(t)
	path := filepath.Join(t.TempDir(), "absent", "file")
	for _, flags := range [][]string{{"--pcap", path}, {"--relay", "5004", "--sdp", path}} {
		ctl(t, append([]string{"--socket", d.path, "listen", "g", "--session", "s"}, flags...)...).expect(t, 1, path)
	}
	if len(d.calls) > 0 {
		t.Error("it joined")
	}
}

func TestJitterAndProgress(t *testing.T) {
	talk, audio := talkers{}, parseAudio(audioLine)
	start := time.Now()
	for n := range 300 {
		// Every other packet is 4 ms late, so each differs by that from the one before.
		late := time.Duration(n%2) * 4 * time.Millisecond
		talk.speech(start.Add(time.Duration(n)*20*time.Millisecond+late), audio, speechPacket(1, uint16(n)))
	}
	// On late entry the talker is named after the speech has begun.
	talk.floor(floorPacket(subchannel.FloorTaken, "sip:bob@x"))
	talk.finish()
	if len(talk.news) != 4 || talk.news[0].EventName() != "talking" {
		t.Fatalf("told %v", talk.news)
	}
	if r := talk.news[2].(talkReport); math.Abs(r.JitterMS-4) > 0.01 || r.reception != (reception{Packets: 300}) || r.Talker != "sip:bob@x" {
		t.Errorf("reported %+v", r)
	}
}

func TestSpeechThatOvertakesFloorIdleIsOneBurst(t *testing.T) {
	talk, audio := talkers{}, parseAudio(audioLine)
	talk.speech(time.Now(), audio, speechPacket(1, 1))
	talk.setFloor(false, "")
	talk.setFloor(true, "sip:bob@x")
	talk.speech(time.Now(), audio, speechPacket(1, 2))
	talk.finish()
	if want := (talkSummary{Bursts: 1, reception: reception{Packets: 2}}); talk.total != want {
		t.Errorf("told %v", talk.news)
	}
}

func TestRelayMakesOneStream(t *testing.T) {
	player, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer player.Close()
	_, port, _ := net.SplitHostPort(player.LocalAddr().String())
	path := filepath.Join(t.TempDir(), "call.sdp")
	listenToCall(t, "--relay", port, "--sdp", path).expect(t, 0)

	want := "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=MCPTT group call\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n" +
		"m=audio " + port + " RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000/1\r\na=fmtp:99 octet-align=1\r\n"
	if got, err := os.ReadFile(path); string(got) != want {
		t.Errorf("described %q: %v", got, err)
	}
	_ = player.SetReadDeadline(time.Now().Add(30 * time.Second))
	var last rtp.Packet
	for i, sequence := range []uint16{65534, 65535, 1, 2, 3} {
		var p rtp.Packet
		buf := make([]byte, 100)
		n, err := player.Read(buf)
		if err != nil || p.Unmarshal(buf[:n]) != nil {
			t.Fatalf("packet %d: %v", i, err)
		}
		newTalker := i == 4
		if p.SSRC != 0xb0b || p.SequenceNumber != sequence || p.PayloadType != 99 || string(p.Payload) != "speech" ||
			p.Marker != newTalker || i > 0 && int32(p.Timestamp-last.Timestamp) < 320 {
			t.Errorf("packet %d is %+v", i, p)
		}
		last = p
	}
}

func TestCaptureIsReadByTshark(t *testing.T) {
	tshark := testenv.Peer(t, "tshark")
	path := filepath.Join(t.TempDir(), "call.pcap")
	listenToCall(t, "--pcap", path).expect(t, 0)
	output, err := exec.Command(tshark, "-nr", path, "-d", "udp.port==6000,rtp", "-d", "udp.port==6002,rtcp", "-o", "udp.check_checksum:true",
		"-T", "fields", "-E", "separator=,", "-e", "ip.dst", "-e", "udp.checksum.status", "-e", "rtp.seq", "-e", "rtcp.app.name").Output()
	want := strings.ReplaceAll("*,MCPT *,MCPT *65534, *65535, *1, *1, *2, *,MCPT *500, *,MCPT", "*", "239.1.1.2,1,")
	if got := strings.Join(strings.Fields(string(output)), " "); err != nil || got != want {
		t.Errorf("tshark read %s: %v", got, err)
	}
}

func TestCaptureOfIPv6(t *testing.T) {
	to := netip.MustParseAddrPort("[ff3e::1]:6000")
	packet, err := datagram(to, []byte("rtp"))
	if err != nil || len(packet) != 40+8+3 || packet[0]>>4 != 6 || netip.AddrFrom16([16]byte(packet[24:])) != to.Addr() {
		t.Errorf("made %x: %v", packet, err)
	}
}

func FuzzListen(f *testing.F) {
	f.Add(audioLine, speechPacket(1, 1), floorPacket(subchannel.FloorTaken, "sip:bob@x"))
	f.Add("m=audio 9 RTP/SAVP 0\na=rtpmap:99 x/0\na=fmtp:"+hostile, speechPacket(1, 1), speechPacket(2, 9))
	f.Fuzz(func(t *testing.T, line string, first, second []byte) {
		audio := parseAudio(line)
		talk, relay := talkers{}, relay{described: audio}
		for _, packet := range [][]byte{first, second} {
			talk.floor(packet)
			if header, ok := talk.speech(time.Now(), audio, packet); ok {
				if out := relay.splice(time.Now(), header, packet); out[0] != packet[0] || string(out[12:]) != string(packet[12:]) {
					t.Errorf("%x was relayed as %x", packet, out)
				}
			}
		}
		talk.finish()
		for _, event := range talk.news {
			if _, err := api.MarshalEvent(event); err != nil {
				t.Error(err)
			}
		}
		description := audio.description(netip.MustParseAddrPort("[::1]:5004"))
		if strings.Count(description, "\nc=") != 1 || strings.Count(description, "\nm=") != 1 || strings.Contains(description, "\x1b") {
			t.Errorf("described %q", description)
		}
	})
}
