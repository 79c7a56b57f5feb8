package usage_test

import (
	"strings"
	"testing"

	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/test/testenv"
)

// roundTrip checks that a body reads back as it was meant, and is valid.
func roundTrip(t *testing.T, system radio.System, info usage.Info) string {
	t.Helper()
	body, err := info.Marshal(system)
	if err != nil {
		t.Fatal(err)
	}
	got, err := usage.Parse(body)
	if d := diff(info, got); err != nil || d != "" {
		t.Errorf("%v\n%s", err, d)
	}
	t.Run("xmllint", func(t *testing.T) { testenv.ValidXML(t, string(system)+"-usage-info.xsd", body) })
	_, document, _ := strings.Cut(string(body), "\r\n")
	return document
}

func TestAnnouncementsAreWrittenAsPublished(t *testing.T) {
	if got := roundTrip(t, radio.MBMS, usage.Info{Announcements: []usage.Announcement{lte()}}); got != lteBody {
		t.Errorf("got  %s\nwant %s", got, lteBody)
	}
	if got := roundTrip(t, radio.MBS, usage.Info{Announcements: both()}); got != bothBody {
		t.Errorf("got  %s\nwant %s", got, bothBody)
	}
	session := cancel(mbsBearer)
	session.Mode = radio.Broadcast
	roundTrip(t, radio.MBMS, usage.Info{Announcements: []usage.Announcement{cancel(lteBearer)}})
	roundTrip(t, radio.MBS, usage.Info{Announcements: []usage.Announcement{cancel(lteBearer)}})
	roundTrip(t, radio.MBS, usage.Info{Announcements: []usage.Announcement{session}})
}

func TestDownloads(t *testing.T) {
	groups := []sipuri.URI{uri(t, "sip:fire@mcx.example"), uri(t, "sip:police@mcx.example")}
	for _, system := range []radio.System{radio.MBMS, radio.MBS} {
		for _, d := range []usage.Download{{Default: true}, {Default: true, Groups: groups}, {Groups: groups}} {
			d.System = system
			roundTrip(t, system, usage.Info{Downloads: []usage.Download{d}})
		}
	}
}

func TestEveryReportIsValid(t *testing.T) {
	session := uri(t, "sip:call&1@mcx.example;gr=2")
	others := []radio.Octets{"\x00\x00\x08", "\x00\x00\x09"}
	const sessionID = "<session-id>sip:call&amp;1@mcx.example;gr=2</session-id>"
	for _, c := range []struct {
		usage.Report
		has string
	}{
		{usage.Report{Status: usage.Listening, Bearer: lteBearer}, ">listening</mbms-listening-status><general-purpose>true</general-purpose>" + lteID},
		{usage.Report{Status: usage.NotListening, Bearer: lteBearer}, ">not-listening</mbms-listening-status><general-purpose>false</general-purpose>" + lteID},
		{usage.Report{Status: usage.Listening, Bearer: lteBearer, Session: session}, ">listening</mbms-listening-status>" + sessionID + lteID},
		{usage.Report{Status: usage.NotListening, Bearer: lteBearer.Service(), Session: session}, sessionID + "<TMGI>000001</TMGI>"},
		{usage.Report{Status: usage.Suspending, Bearer: lteBearer, Others: others}, ">suspending</mbms-suspension-status><number-of-reported-bearers>3<"},
		{usage.Report{Status: usage.NotSuspending, Bearer: lteBearer}, ">not-suspending</mbms-suspension-status><number-of-reported-bearers>1<"},

		{usage.Report{Status: usage.Listening, Bearer: mbsBearer}, ">listening</unicast-listening-status><general-purpose>true<"},
		{usage.Report{Status: usage.NotListening, Bearer: mbsBearer}, ">listening</unicast-listening-status><general-purpose>false<"},
		{usage.Report{Status: usage.Listening, Bearer: mbsBearer, Session: session}, ">not-listening</unicast-listening-status>" + sessionID + "<mbs-session-id>"},
		{usage.Report{Status: usage.NotListening, Bearer: mbsBearer, Session: session}, ">listening</unicast-listening-status>" + sessionID + "<mbs-session-id>"},
		{usage.Report{Status: usage.Deleting, Bearer: mbsBearer, Others: others}, ">deleting</mbs-session-de-announcement-status><number-of-reported-sessions>3<"},
		{usage.Report{Status: usage.NotDeleting, Bearer: mbsBearer}, ">not-deleting</mbs-session-de-announcement-status><number-of-reported-sessions>1<"},
		{usage.Report{Status: usage.SessionJoin, Bearer: mbsBearer}, ">ue-session-join<"},
		{usage.Report{Status: usage.SessionJoin, Bearer: mbsBearer, Session: session}, "</mbs-session-id>" + sessionID},
		{usage.Report{Status: usage.SessionLeave, Bearer: mbsBearer}, ">ue-session-leave<"},
		{usage.Report{Status: usage.SessionLeave, Bearer: mbsBearer, Session: session}, "</mbs-session-id>" + sessionID},
	} {
		if got := roundTrip(t, c.Bearer.System, usage.Info{Reports: []usage.Report{c.Report}}); !strings.Contains(got, c.has) {
			t.Errorf("%s lacks %s", got, c.has)
		}
	}
}

func TestWhatCannotBeValidIsNotWritten(t *testing.T) {
	report := func(s usage.Status, id radio.BearerID) usage.Info {
		return usage.Info{Reports: []usage.Report{{Status: s, Bearer: id}}}
	}
	announce := func(change func(*usage.Announcement)) usage.Info {
		a := both()[0]
		change(&a)
		return usage.Info{Announcements: []usage.Announcement{a}}
	}
	for cause, info := range map[string]usage.Info{
		"suspending cannot":  report(usage.Suspending, mbsBearer),
		"status 0 cannot":    report(0, mbsBearer),
		"not for the system": report(usage.Listening, lteBearer),
		"<mbs-session-id>":   report(usage.Listening, radio.BearerID{System: radio.MBS}),
		"one report":         {Reports: make([]usage.Report, 2)},
		"needs a group":      {Downloads: []usage.Download{{System: radio.MBS}}},
		"service area":       announce(func(a *usage.Announcement) { a.Areas = nil }),
		"other system":       announce(func(a *usage.Announcement) { a.Areas = lte().Areas }),
		"mode":               announce(func(a *usage.Announcement) { a.Mode = "" }),
		"group ID":           announce(func(a *usage.Announcement) { a.GroupID = "sip:g@x" }),
		"max-cid":            announce(func(a *usage.Announcement) { a.MaxCID = 16384 }),
	} {
		if _, err := info.Marshal(radio.MBS); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
	for _, info := range []usage.Info{{Announcements: both()[:1]}, {Announcements: both()[1:]}, report(usage.SessionJoin, lteBearer)} {
		if body, err := info.Marshal(radio.MBMS); err == nil {
			t.Errorf("wrote %s", body)
		}
	}
}
