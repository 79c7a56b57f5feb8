package pf

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/cmd/internal/amr"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

const patience = 20 * time.Second

func uri(text string) sipuri.URI {
	u, _ := sipuri.Parse(text)
	return u
}

var (
	alice  = message.Identity{MCPTTID: uri("sip:alice@x"), PublicID: uri("sip:alice@ims.x")}
	bob    = message.Identity{MCPTTID: uri("sip:bob@x"), PublicID: uri("sip:bob@ims.x")}
	fire   = Group{Name: "fire", ID: uri("sip:fire@x"), Session: uri("sip:call@x"), Type: Prearranged, Queue: 2, TalkLimit: time.Hour}
	speech = []amr.Frame{{Type: 9, Bits: []byte("noise")}}
	lte    = radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01"}
	nr     = radio.BearerID{System: radio.MBS, ID: "\x00\x00\x02"}
)

// rig is a server, its observer and alice's app.
type rig struct {
	*Server
	t       *testing.T
	reports []Report
	told    []string
}

func (r *rig) Did(string)           {}
func (r *rig) Reported(got Report)  { r.reports = append(r.reports, got) }
func (r *rig) Failed(err error)     { r.t.Error(err) }
func (r *rig) Requested(Request)    {}
func (r *rig) Spoke([]byte)         {}
func (r *rig) Due([]byte, Delivery) {}
func (r *rig) Lost()                { r.told = append(r.told, "lost") }
func (r *rig) Withdrawn()           { r.told = append(r.told, "withdrawn") }

func newRig(t *testing.T, others ...message.Identity) *rig {
	r := &rig{t: t}
	c := Config{Identity: uri("sip:mbms@x"), Listen: "127.0.0.1:0", Groups: []Group{fire}, Observer: r}
	for name, id := range map[string]radio.BearerID{"lte": lte, "nr": nr} {
		c.Bearers = append(c.Bearers, Bearer{Name: name, Announcement: usage.Announcement{Bearer: radio.Bearer{BearerID: id}}})
	}
	var err error
	r.Server, err = Open(c)
	r.must(err)
	t.Cleanup(func() { r.must(r.Close()) })
	r.Serve(append([]message.Identity{alice}, others...), nil)
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) request(from message.Identity, report usage.Report) message.Request {
	m, err := message.NewReport(from, r.config.Identity, report)
	r.must(err)
	return m.Request()
}

// tune joins a subchannel on loopback, and returns what reads its next packet.
func (r *rig) tune(subchannel netip.AddrPort) func() []byte {
	link, err := findInterface("")
	r.must(err)
	conn, err := listenOn(link, subchannel)
	r.must(err)
	r.t.Cleanup(func() { conn.Close() })
	p := ipv4.NewPacketConn(conn)
	r.must(p.SetControlMessage(ipv4.FlagTTL, true))
	r.must(p.SetDeadline(time.Now().Add(patience)))
	return func() []byte {
		r.t.Helper()
		buffer := make([]byte, 1500)
		n, control, _, err := p.ReadFrom(buffer)
		r.must(err)
		if control.TTL != 0 {
			r.t.Errorf("the TTL is %d", control.TTL)
		}
		return buffer[:n]
	}
}

func TestConversation(t *testing.T) {
	r := newRig(t)
	general := r.tune(r.bearers["lte"].general)
	control := func(packet []byte, want subchannel.Kind) subchannel.Message {
		t.Helper()
		m, err := subchannel.Parse(packet)
		if err != nil || m.Kind != want || m.Group != "sip:fire@x" {
			t.Fatalf("%+v, %v; want %v", m, err, want)
		}
		return m
	}
	floor := func(packet []byte, want subchannel.FloorMessage) {
		t.Helper()
		want.SSRC, want.Indicator = r.ssrc, subchannel.IndicatorNormal|subchannel.IndicatorQueueing
		if m, err := subchannel.ParseFloor(packet); err != nil || m != want {
			t.Fatalf("%+v, %v; want %+v", m, err, want)
		}
	}

	r.must(r.Page("fire", "lte")) // out of coverage, so the first to come is a Map
	r.SetCoverage("", []string{"lte"})
	r.must(r.Map("fire", "lte", "lte"))
	control(general(), subchannel.Map)
	media := r.tune(control(general(), subchannel.Map).Media)

	r.must(r.Talk(t.Context(), "fire", bob.MCPTTID, speech))
	floor(media(), subchannel.FloorMessage{Kind: subchannel.FloorTaken, Talker: "sip:bob@x", Sequence: 1})
	var first, second rtp.Packet
	r.must(first.Unmarshal(media()))
	r.must(second.Unmarshal(media()))
	if !first.Marker || second.Marker || second.SequenceNumber-first.SequenceNumber != 1 || second.Timestamp-first.Timestamp != 320 {
		t.Errorf("%v\n%v", first, second)
	}
	r.Release("fire")
	last := media()
	for subchannel.IsRTP(last) {
		last = media()
	}
	floor(last, subchannel.FloorMessage{Kind: subchannel.FloorIdle, Sequence: 2})

	r.must(r.Unmap(t.Context(), "fire"))
	for range 3 {
		control(media(), subchannel.Unmap)
	}
}

func TestBeliefs(t *testing.T) {
	r := newRig(t)
	r.SetParticipant(0, "fire", r, netip.MustParseAddrPort("127.0.0.1:9"))
	r.SetCoverage("", []string{"lte", "nr"})
	r.must(r.Map("fire", "lte", "lte"))
	r.must(r.Map("fire", "nr", "nr"))

	var general sipuri.URI
	report := func(status usage.Status, on radio.BearerID, session sipuri.URI, want string) {
		t.Helper()
		if refusal := r.receive(r.request(alice, usage.Report{Status: status, Bearer: on, Session: session})); refusal != nil {
			t.Fatal(refusal)
		}
		last := r.reports[len(r.reports)-1]
		got := r.told
		if last.Stopped {
			got = append(got, "stopped")
		}
		if last.Resumed {
			got = append(got, "resumed")
		}
		r.told = nil
		if strings.Join(got, " ") != want {
			t.Errorf("%v %v %v: %q, want %q", status, on, session, got, want)
		}
	}
	report(usage.Listening, lte, general, "")
	report(usage.Listening, lte, uri("sip:other@x"), "")
	report(usage.Listening, lte, fire.Session, "stopped")
	report(usage.Suspending, lte, general, "resumed")
	report(usage.NotSuspending, lte, general, "stopped")
	report(usage.NotListening, nr, fire.Session, "withdrawn")
	report(usage.NotListening, nr, general, "withdrawn resumed") // ends the sessions of every bearer

	report(usage.Listening, nr, fire.Session, "stopped")
	r.SetCoverage("", []string{"lte"})
	report(usage.NotListening, lte, fire.Session, "lost") // and that is the wrong withdrawal
	report(usage.NotListening, nr, fire.Session, "withdrawn resumed")

	if !r.AwaitsWithdrawal() {
		t.Error("the general purpose report for lte still stands")
	}
	report(usage.NotListening, lte, general, "withdrawn")
	if r.AwaitsWithdrawal() {
		t.Error("everything has been withdrawn")
	}

	// Long after a loss, "listening" is untrue, and excuses nothing.
	r.bearers["nr"].lostAt = time.Now().Add(-crossingTime)
	report(usage.Listening, nr, fire.Session, "stopped")
}

func TestRefusals(t *testing.T) {
	r := newRig(t)
	stranger := r.request(message.Identity{MCPTTID: uri("sip:eve@x")}, usage.Report{Status: usage.Listening, Bearer: lte})
	cut := r.request(alice, usage.Report{Status: usage.Listening, Bearer: lte})
	cut.Body = cut.Body[:200]
	for status, request := range map[int]message.Request{404: stranger, 400: cut} {
		if refusal := r.receive(request); refusal == nil || refusal.Status != status {
			t.Errorf("%v, want %d", refusal, status)
		}
	}
	if r.reports != nil {
		t.Errorf("accepted: %+v", r.reports)
	}
}

func TestLocationReportsOfBothForms(t *testing.T) {
	r := newRig(t, bob)
	const (
		report       = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency"><CurrentLocation/></Report></location-info>`
		info         = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri type="Normal"><mcpttURI>sip:bob@x</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>`
		locationType = "application/vnd.3gpp.mcptt-location-info+xml"
	)
	for contentType, body := range map[string]string{
		locationType:                 report,
		"multipart/mixed;boundary=b": multipartOf(locationType, report, typeCallInfo, info),
	} {
		r.reports = nil
		refusal := r.receive(message.Request{Method: "MESSAGE", URI: "sip:mbms@x", Body: []byte(body), Headers: []message.Header{
			{Name: "From", Value: `"Bob" <sip:bob@ims.x>;tag=1`}, {Name: "To", Value: "<sip:mbms@x>"},
			{Name: "P-Preferred-Service", Value: serviceID}, {Name: "Content-Type", Value: contentType},
		}})
		if refusal != nil || len(r.reports) != 1 || r.reports[0].User != 1 || r.reports[0].Location == nil {
			t.Errorf("%s: %v, %+v", contentType, refusal, r.reports)
		}
	}
}

func TestForgottenUserIsRefusedUntilItRegisters(t *testing.T) {
	r := newRig(t, bob)
	report := usage.Report{Status: usage.NotListening, Bearer: lte}
	for _, status := range ForgetStatuses {
		r.Forget([]int{0}, status)
		r.registered("<sip:bob@ims.x>")
		refusal := r.receive(r.request(alice, report))
		if refusal == nil || refusal.Status != status || strings.Contains(refusal.Warning(), `"141 `) != (status == 404) {
			t.Errorf("%v, want %d", refusal, status)
		}
		r.registered("<sip:alice@ims.x>")
		if refusal := r.receive(r.request(alice, report)); refusal != nil {
			t.Errorf("after a REGISTER: %v", refusal)
		}
	}
}

func TestLoseAndBlock(t *testing.T) {
	r := newRig(t)
	r.SetCoverage("", []string{"lte"})
	r.must(r.Map("fire", "lte", "lte"))
	g := r.groups["fire"]
	media := r.tune(g.mappings[0].media)
	send := func(numbers string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, n := range []byte(numbers) {
			r.must(r.sendSpeech(g, []byte{n}))
		}
	}
	r.Lose("fire", 30)
	send("0123456789")
	r.Lose("fire", 0)
	r.Block("fire", true)
	send("ab")
	r.Block("fire", false)
	r.Block("lte", true) // the general purpose subchannel alone
	send("c")
	var got string
	for !strings.HasSuffix(got, "c") {
		got += string(media())
	}
	if got != "0124578c" {
		t.Errorf("%s came", got)
	}
}

// listenOn binds the group's own address, as the daemon does. Package net would
// bind the wildcard one, whose port the server holds.
func listenOn(link *net.Interface, group netip.AddrPort) (net.PacketConn, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "subchannel")
	defer file.Close()
	if err := errors.Join(
		unix.Bind(fd, &unix.SockaddrInet4{Addr: group.Addr().As4(), Port: int(group.Port())}),
		unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.Addr().As4(), Ifindex: int32(link.Index)}),
	); err != nil {
		return nil, err
	}
	return net.FilePacketConn(file)
}
