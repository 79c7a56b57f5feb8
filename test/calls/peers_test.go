package calls

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// sipp is a SIPp that plays a scenario of testdata, with the test's media ports.
type sipp struct {
	t      *testing.T
	cmd    *exec.Cmd
	log    string
	output bytes.Buffer
}

func startSIPp(t *testing.T, scenario, transport string, local netip.AddrPort, m *media, args ...string) *sipp {
	t.Helper()
	path, err := filepath.Abs("testdata/" + scenario + ".xml")
	rig.Must(t, err)
	s := &sipp{t: t, log: filepath.Join(t.TempDir(), "log")}
	s.cmd = exec.CommandContext(t.Context(), testenv.Peer(t, "sipp"), append([]string{
		"-sf", path, "-t", transport[:1] + "1", "-i", local.Addr().String(), "-p", fmt.Sprint(local.Port()),
		"-ci", local.Addr().String(), "-bind_local", "-nostdin", "-timeout", "120s", "-timeout_error", "-trace_logs", "-log_file", s.log,
		"-key", "speech_port", fmt.Sprint(m.speech.addr().Port()), "-key", "floor_port", fmt.Sprint(m.floor.addr().Port()),
	}, args...)...)
	s.cmd.Dir, s.cmd.Stdout, s.cmd.Stderr = t.TempDir(), &s.output, &s.output
	rig.Must(t, s.cmd.Start())
	return s
}

// awaitSDP returns the daemon's SDP, which the scenario logs.
func (s *sipp) awaitSDP() (text string) {
	s.t.Helper()
	testenv.Eventually(s.t, func() error {
		log, _ := os.ReadFile(s.log) // it may not be there yet
		if text = string(log); !daemonSDP.MatchString(text) {
			return fmt.Errorf("SIPp has logged %q", text)
		}
		return nil
	})
	return text
}

func (s *sipp) wait() {
	s.t.Helper()
	if err := s.cmd.Wait(); err != nil {
		s.t.Errorf("SIPp finds fault: %v\n%s", err, &s.output)
	}
}

func TestSIPpPlaysTheServer(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			proxy := rig.FreeAddr(t)
			ours, theirs := newMedia(t, proxy.Addr()), newMedia(t, proxy.Addr())
			// Its four calls are the settings, the affiliation, our call and the de-affiliation.
			called := startSIPp(t, "called", transport, proxy, ours, "-m", "4")
			d := rig.Start(t, rig.Config{
				Proxy: proxy.String(), SIP: fmt.Sprintf("register = false\ntransport = %q\ntcp_when_long = false", transport),
				Users: rig.UserTable(rig.Alice, serverKey),
			})
			a := &app{App: d.Connect(), t: t}
			a.join(nil)

			calling := startSIPp(t, "calling", transport, rig.FreeAddr(t), theirs, "-m", "1", d.SIP.String())
			a.await("call", "established", "session", "sip:theirs@mcx.example.org;gr=1", "caller", bob)
			theirs.connect(calling.awaitSDP())
			if keepAlive := theirs.speech.read(); len(keepAlive) != 0 {
				t.Errorf("the keep-alive is %x", keepAlive)
			}
			a.await("call", "ended", "reason", "ended-by-server")
			calling.wait()

			a.do("floor.request")
			a.await("call", "established", "session", "sip:ours@mcx.example.org;gr=2")
			ours.connect(called.awaitSDP())
			ours.grant(a)
			ours.release(a)
			a.await("call", "established", "emergency", true) // SIPp says so once we have refreshed the session
			a.do("leave")
			called.wait()
		})
	}
}

func TestWiresharkReadsAllThatWeSend(t *testing.T) {
	t.Parallel()
	tshark, text2pcap := testenv.Peer(t, "tshark"), testenv.Peer(t, "text2pcap")
	s, l := invited(t, rig.Config{})
	sent := [][]byte{l.floor.read()}
	take := func(kind subchannel.FloorKind) { sent = append(sent, l.awaitFloor(kind)) }

	s.do("floor.request")
	take(subchannel.FloorRequest)
	l.tell(subchannel.FloorMessage{Kind: subchannel.FloorQueueInfo, Position: 2, AckRequired: true})
	take(subchannel.FloorAck)
	s.await("floor", "queued", "position", 2)
	l.tell(subchannel.FloorMessage{Kind: subchannel.FloorGranted, AckRequired: true})
	take(subchannel.FloorAck)
	l.tell(subchannel.FloorMessage{Kind: subchannel.FloorRevoke, Cause: 4})
	take(subchannel.FloorRelease)
	s.await("floor", "revoked", "cause", 4)

	s.do("floor.request", "priority", 200, "emergency", true)
	l.media = s.server.await("INVITE "+l.session, "true</mcpttBoolean></emergency-ind>").leg.media
	take(subchannel.FloorRequest)
	s.do("floor.release")
	take(subchannel.FloorRelease)

	var dump strings.Builder
	for _, packet := range sent {
		dump.WriteString(hex.Dump(packet))
	}
	path := filepath.Join(t.TempDir(), "floor.pcap")
	convert := exec.CommandContext(t.Context(), text2pcap, "-q", "-u", "30002,30002", "-", path)
	convert.Stdin = strings.NewReader(dump.String())
	rig.Must(t, convert.Run())
	args := []string{"-n", "-r", path, "-d", "udp.port==30002,rtcp", "-T", "fields", "-E", "separator=,"}
	for name := range strings.FieldsSeq("pt senderssrc ssrc.identifier app.subtype length_check") {
		args = append(args, "-e", "rtcp."+name)
	}
	for name := range strings.FieldsSeq("priority floor_ind loc_type source msg_type") {
		args = append(args, "-e", "rtcp.app_data.mcptt."+name)
	}
	got, err := exec.CommandContext(t.Context(), tshark, args...).Output()
	const want = "201,0x01020304,,,1,,,,,\n" + // the keep-alive
		"204,,0x01020304,0,1,,32768,0,,\n" +
		"204,,0x01020304,10,1,,,,0,9\n" +
		"204,,0x01020304,10,1,,,,0,1\n" +
		"204,,0x01020304,4,1,,32768,,,\n" +
		"204,,0x01020304,0,1,10,4096,0,,\n" + // the priority is capped by the server's SDP
		"204,,0x01020304,4,1,,4096,,,\n"
	if err != nil || string(got) != want {
		t.Errorf("tshark: %v\n%swant\n%s", err, got, want)
	}
}
