package subchannel

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/test/testenv"
)

// floorMessages have every subtype and field. wireshark is what tshark must show.
var floorMessages = []struct {
	message           FloorMessage
	octets, wireshark string
}{
	{
		FloorMessage{Kind: FloorRequest, SSRC: 0x46fe33b7, Indicator: IndicatorNormal},
		"80cc0004 46fe33b7 4d435054  0d028000 13010000",
		"subtype=0 floor_ind=32768 loc_type=0",
	},
	{
		FloorMessage{Kind: FloorRequest, Priority: 200, HasPriority: true, Indicator: IndicatorEmergency},
		"80cc0005 00000000 4d435054  0002c800 0d021000 13010000",
		"subtype=0 priority=200 floor_ind=4096 loc_type=0",
	},
	{
		FloorMessage{Kind: FloorGranted, Duration: 30, HasPriority: true, SpeechSSRC: 0x46fe33b7, Indicator: IndicatorNormal},
		"81cc0007 00000000 4d435054  0102001e 00020000 0e0646fe33b70000 0d028000",
		"subtype=1 duration=30 priority=0 rtcp=1191064503 floor_ind=32768",
	},
	{
		FloorMessage{Kind: FloorTaken, AckRequired: true, Talker: "sip:b@x", MayNotRequest: true, Sequence: 7},
		"92cc0007 00000000 4d435054  0407 7369703a624078 000000  05020000 08020007",
		"subtype=18 granted_partys_id=sip:b@x perm_to_req_floor=0 msg_seq_num=7",
	},
	{
		FloorMessage{Kind: FloorDeny, Cause: 255, CauseText: "no"},
		"83cc0004 00000000 4d435054  0204 00ff 6e6f 0000",
		"subtype=3 rej_cause.floor_deny=255 rej_phrase=no",
	},
	{
		FloorMessage{Kind: FloorRelease, Indicator: IndicatorNormal | IndicatorQueueing},
		"84cc0003 00000000 4d435054  0d028400",
		"subtype=4 floor_ind=33792",
	},
	{FloorMessage{Kind: FloorIdle}, "85cc0003 00000000 4d435054  08020000", "subtype=5 msg_seq_num=0"},
	{FloorMessage{Kind: FloorRevoke, Cause: 2}, "86cc0003 00000000 4d435054  02020002", "subtype=6 rej_cause.floor_revoke=2"},
	{FloorMessage{Kind: FloorQueueRequest}, "88cc0002 00000000 4d435054", "subtype=8"},
	{
		FloorMessage{Kind: FloorQueueInfo, Position: 2, QueuePriority: 5},
		"89cc0003 00000000 4d435054  03020205",
		"subtype=9 queue_pos_inf=2 queue_pri_lev=5",
	},
	{
		FloorMessage{Kind: FloorAck, Acked: FloorGranted},
		"8acc0004 00000000 4d435054  0a020000 0c020100",
		"subtype=10 source=0 msg_type=1",
	},
}

func TestEveryFloorMessage(t *testing.T) {
	for _, test := range floorMessages {
		data := octets(test.octets)
		if got, err := ParseFloor(data); err != nil || got != test.message {
			t.Errorf("read %+v, %v; want %+v", got, err, test.message)
		}
		if got, err := test.message.Marshal(); err != nil || !bytes.Equal(got, data) {
			t.Errorf("wrote %x, %v; want %x", got, err, data)
		}
	}
	if _, err := (FloorMessage{CauseText: strings.Repeat("t", 254)}).Marshal(); err == nil {
		t.Error("wrote a cause that does not fit its field")
	}
}

func TestBadFloorFieldCostsOnlyItself(t *testing.T) {
	data := octets("81cc0007 00000000 4d435054  01011e00 0e020001 63020001 0d028000 0409ffff # short, short, unknown, good, cut")
	want := FloorMessage{Kind: FloorGranted, Indicator: IndicatorNormal}
	if got, err := ParseFloor(data); err != nil || got != want {
		t.Errorf("read %+v, %v; want %+v", got, err, want)
	}
}

func TestFloorReason(t *testing.T) {
	for want, m := range map[string]FloorMessage{
		"another user has the floor":         {Kind: FloorDeny, Cause: 1},
		"the user has talked too long: 30 s": {Kind: FloorRevoke, Cause: 2, CauseText: "30 s"},
		"closed":                             {Kind: FloorDeny, Cause: 255, CauseText: "closed"},
		"the server names no known cause":    {Kind: FloorRevoke, Cause: 5},
	} {
		if got := m.Reason(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestFloorMessagesOfVectorCore(t *testing.T) {
	file, err := os.ReadFile(testenv.Shared(t, "data/vectorcore/floor.txt"))
	if err != nil {
		t.Fatal(err)
	}
	const server, alice = 0x4d435054, 0x46fe33b7
	want := map[string]FloorMessage{
		"Floor Granted":             {Kind: FloorGranted, SSRC: server, Duration: 30, HasPriority: true, SpeechSSRC: alice, Indicator: IndicatorNormal},
		"Floor Taken":               {Kind: FloorTaken, SSRC: alice, Talker: "sip:alice@mcx.test", Indicator: IndicatorNormal},
		"Floor Deny":                {Kind: FloorDeny, SSRC: server, Cause: 1},
		"Floor Idle":                {Kind: FloorIdle, SSRC: server},
		"Floor Revoke":              {Kind: FloorRevoke, SSRC: server, Cause: 2},
		"Floor Queue Position Info": {Kind: FloorQueueInfo, SSRC: server, Position: 1},
	}
	for line := range strings.Lines(string(file)) {
		data, name, _ := strings.Cut(strings.TrimSpace(line), "  ")
		if got, err := ParseFloor(octets(data)); err != nil || got != want[name] || got.Kind.String() != name {
			t.Errorf("%s: read %+v, %v", name, got, err)
		}
	}
}

func TestWiresharkReadsFloorMessages(t *testing.T) {
	var dump strings.Builder
	for _, test := range floorMessages {
		data, err := test.message.Marshal()
		if err != nil {
			t.Fatal(err)
		}
		dump.WriteString(hex.Dump(data))
	}
	path := filepath.Join(t.TempDir(), "floor.pcap")
	text2pcap := exec.CommandContext(t.Context(), testenv.Peer(t, "text2pcap"), "-q", "-u", "30002,30002", "-", path)
	text2pcap.Stdin = strings.NewReader(dump.String())
	if out, err := text2pcap.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v\n%s", err, out)
	}
	out, err := exec.CommandContext(t.Context(), testenv.Peer(t, "tshark"), "-n", "-r", path, "-d", "udp.port==30002,rtcp", "-T", "json", "-J", "rtcp").Output()
	packets := strings.Split(string(out), `"_source"`)[1:]
	if err != nil || len(packets) != len(floorMessages) {
		t.Fatalf("tshark read %d packets: %v", len(packets), err)
	}
	for i, test := range floorMessages {
		for pair := range strings.FieldsSeq(test.wireshark + " length_check=1") {
			name, value, _ := strings.Cut(pair, "=")
			if !strings.Contains(packets[i], fmt.Sprintf(`.%s": %q`, name, value)) {
				t.Errorf("%v lacks %s:\n%s", test.message.Kind, pair, packets[i])
			}
		}
	}
}

func FuzzParseFloor(f *testing.F) {
	for _, test := range floorMessages {
		f.Add(octets(test.octets))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := ParseFloor(data)
		if err != nil {
			return
		}
		written, err := m.Marshal()
		if again, againErr := ParseFloor(written); err != nil || againErr != nil || again != m {
			t.Fatalf("%+v came back as %+v (%v, %v)", m, again, err, againErr)
		}
	})
}
