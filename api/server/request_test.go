package server_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mcpttd/api"
	"mcpttd/api/internal/apitest"
	"mcpttd/api/server"
	"mcpttd/radio"
)

var goodRequests = map[string]api.Request{
	`{"op":"hello"}`: api.Hello{},
	" \n{ \"op\" : \"watch\", \"later\": [1], \"x-y\": {} }\n":                  api.Watch{},
	`{"op":"join","group":"sip:g@x","session":"sip:s@x","User":"not a member"}`: api.Join{Group: "sip:g@x", Session: "sip:s@x"},
	`{"op":"join","group":"g","session":"s","user":"u","ssrc":0,"srtcp":true}`:  api.Join{User: "u", Group: "g", Session: "s", SSRC: new(uint32(0)), SRTCP: true},
	`{"op":"update","handle":7,"ssrc":null,"srtcp":false}`:                      api.Update{Handle: 7, SSRC: radio.To[*uint32](nil), SRTCP: new(false)},
	`{"op":"leave","handle":4294967295}`:                                        api.Leave{Handle: 1<<32 - 1},
	`{"op":"status","user":"u"}`:                                                api.StatusRequest{User: "u"},
	`{"op":"forget","system":"mbms","bearer":"0A0b0C"}`:                         api.Forget{System: radio.MBMS, Bearer: "\x0a\x0b\x0c"},
	`{"op":"sim.set","areas":[1,65535],"mbs_areas":["Ff"],"quality":"bad","bad":[],"suspending":["01"],
	  "cell":{"plmn":"00101","tac":1,"id":2},"neighbours":null,"mbsfn_area":0,"position":{"lat":-1.5,"lon":180}}`: api.SimSet{Update: radio.Update{
		Areas: radio.To([]uint16{1, 65535}), MBSAreas: radio.To([]radio.Octets{"\xff"}), Quality: radio.To(radio.Bad),
		Bad: radio.To([]radio.Octets{}), Suspending: radio.To([]radio.Octets{"\x01"}),
		Cell: radio.To(&radio.Cell{PLMN: "00101", TAC: 1, ID: 2}), Neighbours: radio.To[[]radio.Cell](nil),
		MBSFNArea: radio.To(new(uint8(0))), Position: radio.To(&radio.Position{Lat: -1.5, Lon: 180}),
	}},
	`{"op":"radio.attach"}`: api.RadioAttach{},
	`{"op":"radio.set","active":[{"system":"mbs","id":"01","interface":"wwan1"}]}`: api.RadioSet{
		Active: radio.To([]radio.ActiveBearer{{BearerID: radio.BearerID{System: radio.MBS, ID: "\x01"}, Interface: "wwan1"}}),
	},
	`{"op":"keys.set","kind":"musik","key_id":"6000000A","key":"AB","rand":"cd","cs_id":4,"groups":["g"]}`: api.KeysSet{
		Kind: api.MuSiK, KeyID: 0x6000000a, Key: api.Secret{0xab}, Rand: api.Secret{0xcd}, CSID: new(uint8(4)), Groups: []string{"g"},
	},
	`{"op":"location.set","emergency":true,"event":"E"}`:           api.LocationSet{Emergency: new(true), Event: "E"},
	`{"op":"sip.deliver","message":"aGk="}`:                        api.SIPDeliver{Message: []byte("hi")},
	`{"op":"sip.attach"}`:                                          api.SIPAttach{},
	`{"op":"sip.result","token":"t","status":503,"retry_after":9}`: api.SIPResult{Token: "t", Status: 503, RetryAfter: 9},
	`{"op":"sip.registered","user":"u"}`:                           api.SIPRegistered{User: "u"},
}

func TestRequestsReachTheHandler(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	a := dial(t, d.Path)
	for message, want := range goodRequests {
		a.send(message)
		if reply := a.read(); strings.Contains(reply, `"error"`) {
			t.Fatalf("%s: %s", message, reply)
		}
		if want == (api.Hello{}) {
			continue
		}
		if diff := cmp.Diff(want, apitest.Next(t, d.Calls).Request); diff != "" {
			t.Errorf("%s:\n%s", message, diff)
		}
	}
}

// padded returns a hello of exactly this size.
func padded(size int) string {
	const start, end = `{"id":1,"op":"hello","pad":"`, `"}`
	return start + strings.Repeat("x", size-len(start)-len(end)) + end
}

var badRequests = []struct {
	message, id string
	code        api.Code
	text        string
}{
	{``, ``, api.CodeBadRequest, "the message is empty"},
	{"\x01\x00\x00\x00\x00\x00\x00\x01rtp", ``, api.CodeBadRequest, "a request is one JSON object"},
	{`[{"op":"hello"}]`, ``, api.CodeBadRequest, "a request is one JSON object"},
	{`{"id":1,"op":`, `1`, api.CodeBadRequest, "not valid JSON"},
	{`{"id":1,"op":"hello"}{"id":2,"op":"hello"}`, `1`, api.CodeBadRequest, "not valid JSON at octet 22"},
	{"{\"id\":1,\"op\":\"\xff\"}", `1`, api.CodeBadRequest, "not UTF-8"},
	{`{"id":1,"x":` + strings.Repeat("[", 20000), `1`, api.CodeBadRequest, "not valid JSON"},
	{`{"id":"` + strings.Repeat("i", 1024) + `","op":"hello"}`, ``, api.CodeBadRequest, "id: longer than 1024"},
	{padded(128<<10 + 1), `1`, api.CodeTooLong, "at most 131072 octets"},
	{padded(200_000), `1`, api.CodeTooLong, "at most 131072 octets"},
	{`{"id":"a"}`, `"a"`, api.CodeBadRequest, "op: missing"},
	{`{"id":1,"op":7}`, `1`, api.CodeBadRequest, "op: missing, or not a string"},
	{`{"id":1,"op":"JOIN"}`, `1`, api.CodeUnknownOp, `"JOIN" is unknown`},
	{`{"id":1,"op":"join","group":"g"}`, `1`, api.CodeBadRequest, "session: missing"},
	{`{"id":1,"op":"join","group":5,"session":"s"}`, `1`, api.CodeBadRequest, "group: expected a string, found this number"},
	{`{"id":1,"op":"join","group":"g","session":"s","ssrc":4294967296}`, `1`, api.CodeBadRequest, "ssrc: expected a whole number from 0 to 4294967295"},
	{`{"id":1,"op":"update","handle":1,"srtcp":"yes"}`, `1`, api.CodeBadRequest, "srtcp: expected true or false"},
	{`{"id":1,"op":"leave","handle":-1}`, `1`, api.CodeBadRequest, "handle: expected a whole number"},
	{`{"id":1,"op":"forget","system":"umts","bearer":"000001"}`, `1`, api.CodeBadRequest, `"umts" is neither`},
	{`{"id":1,"op":"forget","system":"mbms","bearer":"0001"}`, `1`, api.CodeBadRequest, "bearer: a TMGI has 3 or 6 octets"},
	{`{"id":1,"op":"sim.set","areas":[65536]}`, `1`, api.CodeBadRequest, "areas: expected a whole number from 0 to 65535"},
	{`{"id":1,"op":"sim.set","areas":1}`, `1`, api.CodeBadRequest, "areas: expected a list"},
	{`{"id":1,"op":"sim.set","quality":"fair"}`, `1`, api.CodeBadRequest, "quality: "},
	{`{"id":1,"op":"sim.set","cell":"x"}`, `1`, api.CodeBadRequest, "cell: expected an object"},
	{`{"id":1,"op":"location.set","position":{"lat":1}}`, `1`, api.CodeBadRequest, "position: a position needs"},
	{`{"id":1,"op":"radio.set","active":[{"id":"000001"}]}`, `1`, api.CodeBadRequest, "active: system"},
	{`{"id":1,"op":"keys.set","kind":"gmk","key_id":"00000001","key":"5ec2e7","rand":"00"}`, `1`, api.CodeBadRequest, "kind: neither"},
	{`{"id":1,"op":"keys.set","kind":"mscck","key_id":"5ec2e7","key":"00","rand":"00"}`, `1`, api.CodeBadRequest, "key_id: not 8 hex digits"},
	{`{"id":1,"op":"keys.set","kind":"mscck","key_id":"00000001","key":"5ec2e7z","rand":"00"}`, `1`, api.CodeBadRequest, "key: not hex"},
	{`{"id":1,"op":"keys.set","kind":"musik","key_id":"00000001","key":"00","rand":"00","groups":[""]}`, `1`, api.CodeBadRequest, "groups: entry 1 is empty"},
	{`{"id":1,"op":"sip.deliver","message":"!"}`, `1`, api.CodeBadRequest, "message: illegal base64"},
	{`{"id":1,"op":"sip.result","token":"t","status":180}`, `1`, api.CodeBadRequest, "not a final SIP status"},
}

func TestBadRequestsKeepTheConnection(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	a := dial(t, d.Path)
	for _, bad := range badRequests {
		a.send(bad.message)
		var reply struct {
			ID    json.RawMessage
			Error api.Error
		}
		text := a.read()
		if err := json.Unmarshal([]byte(text), &reply); err != nil {
			t.Fatal(err)
		}
		if string(reply.ID) != bad.id || reply.Error.Code != bad.code || !strings.Contains(reply.Error.Message, bad.text) {
			t.Errorf("%.80q got %s, want id %s, %s, %q", bad.message, text, bad.id, bad.code, bad.text)
		}
		if strings.Contains(text, "5ec2e7") {
			t.Errorf("a key is quoted in %s", text)
		}
		a.expectService()
	}
	if got := d.Server.Stats().BadRequests; got != uint64(len(badRequests)) || len(d.Calls) > 0 {
		t.Errorf("%d of %d were counted, and %d reached the handler", got, len(badRequests), len(d.Calls))
	}
}

func TestLongestRequest(t *testing.T) {
	a := dial(t, apitest.Start(t, apitest.Options{}).Path)
	a.send(padded(128 << 10))
	a.expect(`{"id":1,"protocol":1,"version":"test"}`)
}

func TestOnlyTheFirstAnswerCounts(t *testing.T) {
	a := dial(t, apitest.Start(t, apitest.Options{Intercept: func(call *server.Call) bool {
		if call.Request == (api.Watch{}) {
			call.Fail(api.Errorf(api.CodeForbidden, "<%s", strings.Repeat("x", 100_000)))
		}
		return false
	}}).Path)
	a.send(`{"id":[1],"op":"watch"}`)
	a.expect(`{"id":[1],"error":{"code":"forbidden","message":"<` + strings.Repeat("x", 1023) + `"}}`)
	a.expectService()
}

func TestEmptyStatusHasLists(t *testing.T) {
	a := dial(t, apitest.Start(t, apitest.Options{}).Path)
	a.send(`{"op":"status"}`)
	if reply := a.read(); !strings.Contains(reply, `"bearers":[]`) || strings.Contains(reply, "null") {
		t.Error(reply)
	}
}

func TestLongReplyComesInParts(t *testing.T) {
	var status api.Status
	for i := range 5000 { // several times what the socket holds
		status.Bearers = append(status.Bearers, api.Bearer{User: fmt.Sprint(i)})
	}
	a := dial(t, apitest.Start(t, apitest.Options{Intercept: func(call *server.Call) bool {
		call.Reply(status)
		return true
	}}).Path)
	a.send(`{"id":9,"op":"status"}`)
	bearers := 0
	for more := true; more; {
		var part struct {
			ID      int
			More    bool
			Bearers []struct{ User string }
		}
		if err := json.Unmarshal([]byte(a.read()), &part); err != nil || part.ID != 9 {
			t.Fatalf("a part has id %d: %v", part.ID, err)
		}
		for _, b := range part.Bearers {
			if b.User != fmt.Sprint(bearers) {
				t.Fatalf("entry %s stands at %d", b.User, bearers)
			}
			bearers++
		}
		more = part.More
	}
	if bearers != len(status.Bearers) {
		t.Errorf("%d bearers came", bearers)
	}
}

func FuzzParseRequest(f *testing.F) {
	for message := range goodRequests {
		f.Add([]byte(message))
	}
	for _, bad := range badRequests {
		f.Add([]byte(bad.message[:min(len(bad.message), 200)]))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		id, request, refusal := server.ParseRequest(message)
		if (request == nil) == (refusal == nil) {
			t.Errorf("got both or neither: %v, %v", request, refusal)
		}
		if id != nil && !json.Valid(id) {
			t.Errorf("the id %q would spoil the reply", id)
		}
	})
}
