package decode_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mcpttd/cmd/mcpttctl/internal/decode"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/testenv"
)

const callBody = "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\nc=IN IP4 192.0.2.1\r\nm=audio 4000 RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\n" +
	"m=application 4002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
	`<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params><m:session-type>chat</m:session-type>` +
	`<m:mcptt-calling-group-id type="Normal"><m:mcpttURI>sip:fire@x</m:mcpttURI></m:mcptt-calling-group-id>` +
	`<m:mcptt-calling-user-id type="Encrypted">c2VjcmV0</m:mcptt-calling-user-id>` +
	`<m:emergency-ind><m:mcpttBoolean>true</m:mcpttBoolean></m:emergency-ind></m:mcptt-Params></m:mcpttinfo>` + "\r\n--b--\r\n"

var invite = sipMessage("INVITE sip:a@x SIP/2.0", callBody, "Contact: <sip:call@x;gr=1>;isfocus", "Content-Type: multipart/mixed;boundary=b")

func sipMessage(start, body string, headers ...string) string {
	return fmt.Sprintf("%s\r\n%s\r\nContent-Length: %d\r\n\r\n%s", start, strings.Join(headers, "\r\n"), len(body), body)
}

func TestCallsAreDescribedAndNotJudged(t *testing.T) {
	call := []string{
		"speech at 192.0.2.1:4000, RTP/AVP 96, AMR-WB/16000", "floor control at 192.0.2.1:4002, mc_queueing",
		"session type chat", "group sip:fire@x", "caller encrypted, which the daemon cannot read", "emergency true",
	}
	const (
		publish  = "PUBLISH sip:s@x SIP/2.0"
		presence = `<presence><tuple><status><affiliation group="sip:a@x"/><affiliation group="sip:b@x"/></status></tuple></presence>`
		settings = `<poc-settings><entity><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`
		token    = `<mcpttinfo><mcptt-Params><mcptt-access-token>secret</mcptt-access-token><mcptt-client-id>1</mcptt-client-id></mcptt-Params></mcpttinfo>`
	)
	for file, want := range map[string][]string{
		invite:                 append([]string{"session sip:call@x;gr=1"}, call...),
		prefixed("  ", invite): append([]string{"session sip:call@x;gr=1"}, call...),
		callBody:               call,
		settings:               {"answer mode automatic"},
		sipMessage(publish, presence, "Event: presence", "c: application/pidf+xml"):           {"affiliation", "affiliates to sip:a@x", "affiliates to sip:b@x"},
		sipMessage(publish, "", "Event: presence", "Expires: 0"):                              {"de-affiliates from every group", "Expires: 0"},
		sipMessage("BYE sip:a@x SIP/2.0", "", "Reason: SIP;cause=200"):                        {"ends the call leg", "Reason: SIP;cause=200"},
		sipMessage("SIP/2.0 200 OK", "", "CSeq: 1 PUBLISH", "SIP-ETag: 7"):                    {"SIP-ETag: 7"},
		sipMessage("REGISTER sip:x SIP/2.0", token, "c: application/vnd.3gpp.mcptt-info+xml"): {"client ID 1"},
	} {
		got := read(t, file, decode.Options{})
		if diff := cmp.Diff(want, got.Items[0].Details); diff != "" || got.Error != "" || got.Items[0].Status != 0 {
			t.Errorf("%.30q: %s\n%s", file, got.Error, diff)
		}
	}
}

func TestFloorControlAndNotifications(t *testing.T) {
	type floor = subchannel.FloorMessage
	var packets [][]byte
	for _, m := range []floor{
		{Kind: subchannel.FloorRequest, Indicator: subchannel.IndicatorEmergency},
		{Kind: subchannel.FloorQueueInfo, Position: 2},
		{Kind: subchannel.FloorGranted, Duration: 30, AckRequired: true},
		{Kind: subchannel.FloorAck, Acked: subchannel.FloorGranted},
		{Kind: subchannel.FloorRevoke, Cause: 2},
		{Kind: subchannel.FloorRequest, Indicator: subchannel.IndicatorEmergency},
	} {
		from, to := server4, client4
		if m.Kind == subchannel.FloorRequest {
			from, to = to, from
		}
		packets = append(packets, udp(from, to, must(m.Marshal()))...)
	}
	notify := udp(server4, general, must(subchannel.Notify{Group: "sip:fire@x", Status: subchannel.Emergency, ChangedBy: "sip:bob@x", Call: subchannel.CallOngoing}.Marshal()))
	want := []string{
		"1× Floor Request: emergency", "1× Floor Queue Position Info: position 2", "1× Floor Granted: for 30 s, asks for a Floor Ack",
		"1× Floor Ack: of Floor Granted", "1× Floor Revoke: the user has talked too long (cause 2)", "1× Floor Request: emergency",
		"2× Group Dynamic Data Notify: sip:fire@x, emergency, changed by sip:bob@x, call ongoing",
	}
	if diff := cmp.Diff(want, timeline(read(t, pcap(rawIP, slices.Concat(packets, notify, notify)), decode.Options{}))); diff != "" {
		t.Error(diff)
	}
}

func TestOutsideCall(t *testing.T) {
	got := read(t, string(must(os.ReadFile(testenv.Shared(t, "data/vectorcore/prearranged-call.pcap")))), decode.Options{})
	for _, want := range []string{
		"affiliates to sip:fire@mcx.test", "session sip:mcptt-session-200b464ed19135e1@127.0.0.1", "caller sip:alice@mcx.test",
		"Floor Granted: for 30 s", "Floor Deny: another user has the floor",
	} {
		if !strings.Contains(asJSON(got.Items), want) || got.Error != "" {
			t.Errorf("want %q, and no error: %s", want, got.Error)
		}
	}
}
