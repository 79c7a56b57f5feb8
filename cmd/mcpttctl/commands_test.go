package main

import (
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mcpttd/api"
	"mcpttd/radio"
)

const (
	aliceID = "sip:alice@mcx.example.org"
	fireID  = "sip:fire@mcx.example.org"
	callID  = "sip:call-7@mcx.example.org"
)

var lteBearer = radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01\x99\xf9\x07"}

// callStatus is that of a user in a call, as the reference shows it.
func callStatus() api.Status {
	return api.Status{
		Version: "0.1.0",
		Radio: api.Radio{Backend: "sim", Interface: "lo", State: radio.State{
			Present: true, Areas: []radio.Area{radio.MBMSArea(1)}, Quality: radio.Good,
		}},
		Users: []api.User{{User: aliceID, ClientID: "urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6", Registration: api.Registration{State: api.Registered}}},
		Calls: []api.CallStatus{{
			User: aliceID, Group: fireID, Type: api.Prearranged, Affiliation: api.Affiliated, Call: api.CallEstablished,
			Floor: api.FloorTaken, Talker: "sip:bob@mcx.example.org",
		}},
		Bearers: []api.Bearer{{
			User: aliceID, InArea: true, Reported: api.Listening,
			Bearer: radio.Bearer{BearerID: lteBearer, Areas: []radio.Area{radio.MBMSArea(1), radio.MBMSArea(2)}, QCI: new(65)},
		}, {
			User: aliceID, Reported: api.ReportedNone, Reason: api.ReasonOutOfArea, Detail: "the radio is in none of the bearer's areas",
			Bearer: radio.Bearer{
				BearerID: radio.BearerID{System: radio.MBS, ID: "\x00\x00\x02\x99\xf9\x07"}, Areas: []radio.Area{radio.MBSArea("\x99\xf9")},
				Frequency: new(uint64(632628)), Mode: radio.Multicast, GroupID: "77", FSAIDs: []radio.Octets{"\x0a", "\x0b"},
				PLMNs: []radio.PLMN{"00101"}, DNN: "mcx", SNSSAI: "1-00000a", IPInformation: []string{"192.0.2.1"},
			},
		}},
		Sessions: []api.Session{{
			User: aliceID, Group: fireID, Session: callID, Handles: 1, Path: api.Broadcast, System: lteBearer.System, Bearer: lteBearer.ID,
		}},
		Mappings: []api.Mapping{{
			User: aliceID, Group: fireID, System: lteBearer.System, Bearer: lteBearer.ID, Joined: true, Age: 0.3,
			Media: netip.MustParseAddrPort("239.1.1.2:6000"), Floor: netip.MustParseAddrPort("239.1.1.2:6002"),
		}},
		Subchannels: []api.Subchannel{{Interface: "lo", Address: netip.MustParseAddrPort("239.1.1.2:6000"), Packets: 500, Lost: 3, JitterMS: 0.4}},
		Counters:    api.Counters{Maps: 1<<64 - 1},
	}
}

func TestStatusIsAsInTheReference(t *testing.T) {
	reference, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	_, want, _ := strings.Cut(string(reference), "$ mcpttctl status\n")
	want, _, _ = strings.Cut(want, "```")
	d := (&fakeDaemon{status: callStatus()}).start(t)
	if diff := cmp.Diff(want, ctl(t, "--socket", d.path, "status").stdout); diff != "" {
		t.Error(diff)
	}
}

func TestVerboseStatusShowsEveryValue(t *testing.T) {
	d := (&fakeDaemon{status: callStatus()}).start(t)
	r := ctl(t, "--socket", d.path, "status", "-v", "--user", aliceID)
	r.stdout = strings.Join(strings.Fields(r.stdout), " ")
	r.expect(t, 0, "qci 65", "frequency 632628", "mode multicast", "group_id 77", "fsa_ids 0a,0b", "plmns 00101", "dnn mcx",
		"snssai 1-00000a", "ip_information 192.0.2.1", "239.1.1.2:6000 lo no 500 0 0 3 0.4 ms", "maps 18446744073709551615")
	if got := d.nextCall(t).Request; got != (api.StatusRequest{User: aliceID}) {
		t.Errorf("asked for %+v", got)
	}
}

func TestStatusShowsTrouble(t *testing.T) {
	status := callStatus()
	status.Radio.State = radio.State{Problem: "no modem" + hostile}
	status.Warnings = []api.Warning{{Code: "rp-filter", Message: "packets are dropped" + hostile}}
	status.Users[0].Registration = api.Registration{State: api.RegistrationFailed, Problem: "403" + hostile}
	status.Users[0].Location.Problem = "400 Bad Request"
	status.Users[0].KeyProblems = []string{"init.xml has expired"}
	status.Bearers[0].Warned, status.Bearers[0].Refusal, status.Bearers[0].DNN = true, "400 Bad\t"+hostile, hostile
	status.Bearers[0].Areas = make([]radio.Area, 256)
	for i := range status.Bearers[0].Areas {
		status.Bearers[0].Areas[i] = radio.MBMSArea(uint16(i))
	}
	d := (&fakeDaemon{status: status}).start(t)
	ctl(t, "--socket", d.path, "status", "--verbose").expect(t, 0, "not there: no modem", "Warning: packets are dropped", "failed", "init.xml has expired", "location report failed: 400",
		"the network has warned", `refused a report: 400 Bad\t\x1b[2J`, "0,1,2,3 and 252 more", "254,255")
	ctl(t, "--socket", new(fakeDaemon).start(t).path, "status").expect(t, 0, "No bearer has been announced")

	for _, args := range [][]string{{"--json", "--socket", d.path, "status"}, {"status", "--socket", d.path, "--json"}} {
		r := ctl(t, args...)
		r.expect(t, 0)
		var got api.Status
		if err := json.Unmarshal([]byte(r.stdout), &got); err != nil || !reflect.DeepEqual(got, status) {
			t.Errorf("%v, in %s", err, r.stdout)
		}
	}
}

func TestSimSetsEveryMember(t *testing.T) {
	d := (&fakeDaemon{status: callStatus()}).start(t)
	sim := func(flags string) radio.Update {
		ctl(t, append([]string{"--socket", d.path, "sim"}, strings.Fields(flags)...)...).expect(t, 0, "Radio sim on lo: areas 1")
		defer d.nextCall(t) // the status
		return d.nextCall(t).Request.(api.SimSet).Update
	}
	got := sim(`--areas 010,0xA --mbs-areas 99F9 --quality bad --bad mbms:000001,02 --suspending 03 --others 04 --slots 2
		--cell 00101:0xa1:7 --neighbours 00101:1:2,001011:3:4 --mbsfn-area 0 --position -33.9,151.2 --technology 5G --fsa-ids 00000a`)
	want := radio.Update{
		Areas: radio.To([]uint16{10, 10}), MBSAreas: radio.To([]radio.Octets{"\x99\xf9"}), Quality: radio.To(radio.Bad),
		Bad: radio.To([]radio.Octets{"\x00\x00\x01", "\x02"}), Suspending: radio.To([]radio.Octets{"\x03"}),
		Others: radio.To([]radio.Octets{"\x04"}), Slots: radio.To(uint16(2)), Cell: radio.To(&radio.Cell{PLMN: "00101", TAC: 0xa1, ID: 7}),
		Neighbours: radio.To([]radio.Cell{{PLMN: "00101", TAC: 1, ID: 2}, {PLMN: "001011", TAC: 3, ID: 4}}),
		MBSFNArea:  radio.To(new(uint8(0))), Position: radio.To(&radio.Position{Lat: -33.9, Lon: 151.2}),
		Technology: radio.To(radio.NR), FSAIDs: radio.To([]radio.Octets{"\x00\x00\x0a"}),
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	for field, value := range reflect.ValueOf(got).Fields() {
		if value.IsZero() {
			t.Errorf("no flag sets %s", field.Name)
		}
	}
	cleared := radio.Update{Areas: radio.To[[]uint16](nil), Cell: radio.To[*radio.Cell](nil)}
	if diff := cmp.Diff(cleared, sim("--areas none --cell=")); diff != "" {
		t.Error(diff)
	}
}

func TestForget(t *testing.T) {
	d := new(fakeDaemon).start(t)
	ctl(t, "--socket", d.path, "forget", "00000199F907").expect(t, 0, "Forgot mbms:00000199f907.")
	ctl(t, "forget", "mbs:0a", "--user", aliceID, "--json", "--socket", d.path).expect(t, 0, `"bearer": "0a"`)
	got := map[api.Request]bool{d.nextCall(t).Request: true, d.nextCall(t).Request: true}
	if !got[api.Forget{System: radio.MBMS, Bearer: lteBearer.ID}] || !got[api.Forget{User: aliceID, System: radio.MBS, Bearer: "\x0a"}] {
		t.Errorf("asked for %v", got)
	}
}

func TestWatchOutlivesTheDaemon(t *testing.T) {
	d := new(fakeDaemon).start(t)
	p := start(t, "--socket", d.path, "watch")
	status := callStatus()
	d.nextCall(t).Conn.Send(
		api.BearerChanged{Bearer: status.Bearers[0]}, api.BearerChanged{Bearer: status.Bearers[1]}, api.RadioChanged{Radio: status.Radio},
		api.BearerChanged{Bearer: api.Bearer{Bearer: status.Bearers[0].Bearer, Reason: api.ReasonBadReception, Reported: api.Listening}},
		api.Report{User: aliceID, Status: "listening", System: lteBearer.System, Bearer: lteBearer.ID, Result: 200},
		api.Report{User: aliceID, Status: "location", Problem: "timed out"},
		api.RegistrationChanged{User: aliceID, Registration: api.Registration{State: api.RegistrationFailed, Problem: hostile}},
		api.MIKEY{User: aliceID, Kind: api.MuSiK, KeyID: 0x60000001, Server: "sip:pf@x"},
		api.Unknown{JSON: []byte(`{"event":"later\u001b","n":1}`)},
		api.Notify{User: aliceID, Group: fireID, Status: api.Emergency, ChangedBy: "sip:bob@x", CallOngoing: new(false)},
		api.Affiliation{User: aliceID, Group: fireID, State: api.AffiliationFailed, Problem: "403"},
		api.Call{User: aliceID, Group: fireID, State: api.CallEnded, Reason: api.ReasonRefused, Problem: "486"},
		api.FloorChanged{User: aliceID, Group: fireID, State: api.FloorDenied, Cause: 1, Problem: "another user talks"},
		api.PathChanged{User: aliceID, Group: fireID, Path: api.Broadcast})
	p.awaitOutput("broadcast")
	d.stop()
	d = (&fakeDaemon{path: d.path}).start(t)
	d.nextCall(t).Conn.Send(api.Unmapped{User: aliceID, Group: fireID, Reason: api.ReasonSilence})
	p.awaitOutput("silence")
	p.awaitOutput("the daemon is back")
	p.interrupt().expect(t, 0, "mbms:00000199f907: listening\n", "not listening, out-of-area", "sim on lo: areas 1",
		"listening for general purpose -> 200", "location -> timed out", "failed",
		"not listening (but still reported as listening), bad-reception", "musik 60000001 from sip:pf@x", `"n":1`, "disconnected",
		"emergency, changed by sip:bob@x, no call is going on", "failed, 403", "ended, refused: 486", "denied with cause 1: another user talks")
}

func TestWatchInJSON(t *testing.T) {
	d := new(fakeDaemon).start(t)
	p := start(t, "--json", "--socket", d.path, "watch")
	d.nextCall(t).Conn.Send(api.Paging{Group: "<\u009b>"})
	p.awaitOutput("\n")
	d.stop()
	(&fakeDaemon{path: d.path, refusal: api.Errorf(api.CodeForbidden, "no")}).start(t)
	r := p.wait()
	r.expect(t, 1, "refuses the watch")
	if want := `{"event":"paging","group":"<\u009b>"}` + "\n" + `{"event":"disconnected"}` + "\n"; r.stdout != want {
		t.Errorf("printed %s", r.stdout)
	}
}

func TestReload(t *testing.T) {
	d := new(fakeDaemon).start(t)
	path := filepath.Join(filepath.Dir(d.path), "mcpttd.toml")
	for text, want := range map[string]result{
		"api.socket = 'api.sock'": {stdout: "apply the change of sip.proxy"},
		"api.socket = api.sock":   {code: 1, stdout: "mcpttd.toml:1: api.socket: "},
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		ctl(t, "reload", "--config", path).expect(t, want.code, want.stdout)
	}
}

func TestWait(t *testing.T) {
	path := freeSocket(t)
	wait := func(line string) *process { return start(t, append(strings.Fields(line), "--socket", path)...) }
	wait("wait --for ready --timeout 10ms").wait().expect(t, 1, "still not ready: ")

	early := []*process{wait("wait --for ready"), wait("wait --for Registered"), wait("wait --for listening")}
	d := (&fakeDaemon{path: path, status: callStatus()}).start(t)
	for _, p := range early {
		p.wait().expect(t, 0)
	}
	d.stop()

	status := callStatus()
	status.Users = append(status.Users, api.User{User: "bob", Registration: api.Registration{State: api.RegistrationFailed, Problem: "403"}})
	status.Bearers[0].Reason = api.ReasonAwaitingAnswer
	for line, want := range map[string]string{"wait --for registered": "bob: failed: 403", "wait --for listening": "awaiting-answer"} {
		d = (&fakeDaemon{path: path, status: status}).start(t)
		p := wait(line)
		d.nextCall(t)
		d.nextCall(t) // so it has seen one status
		p.interrupt().expect(t, 1, want)
		d.stop()
	}
}

func TestBugReportHasNoSecretOrPosition(t *testing.T) {
	status := callStatus()
	status.Radio.Position, status.Radio.Cell = &radio.Position{Lat: 48.8566, Lon: 2.3522}, &radio.Cell{PLMN: "00101", ID: 0x1a2b3c4}
	d := (&fakeDaemon{status: status}).start(t)
	folder := filepath.Dir(d.path)
	for name, text := range map[string]string{"password": "hunter2", "f": `sip.proxy = "127.0.0.1"
		user = [{mcptt_id = "sip:a@b", public_id = "sip:a@b", password_file = "password"}]
		radio = {backend = "sim", interface = "lo"}
		api.socket = "api.sock"`} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, format := range []string{"--json=false", "--json"} {
		r := ctl(t, "bugreport", format, "--config", filepath.Join(folder, "f"))
		r.expect(t, 0, "max_loss = 20", "00000199f907", "is valid", "lo: up")
		for _, private := range []string{"hunter2", "48.85", "0x1a2b3c4", "27440068"} {
			if strings.Contains(r.stdout, private) {
				t.Errorf("%s is in %s", private, r.stdout)
			}
		}
	}
	d.stop()
	ctl(t, "bugreport", "--config", filepath.Join(folder, "f")).expect(t, 0, "does not answer", "max_loss = 20")
}
