package sipuri_test

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"

	"mcpttd/client/sipuri"
)

func parse(t *testing.T, text string) sipuri.URI {
	t.Helper()
	u, err := sipuri.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

// The cases follow the rules of RFC 3261 19.1.4.
var comparisons = []struct {
	a, b  string
	equal bool
}{
	{"sip:fire@mcx.example", "SIP:fire@MCX.Example", true},
	{"sip:fire@mcx.example", "sip:%66ire@mcx.example", true},
	{"sip:a%2fb@x", "sip:a%2Fb@x", true},
	{"sip:*21#@x", "sip:*21%23@x", true},
	{"sip:zürich@x", "sip:z%c3%bcrich@x", true},
	{"sip:g@x;Transport=TCP;lr", "sip:g@x;lr;transport=tcp", true},
	{"sip:g@x", "sip:g@x;gr=1", true},
	{"sip:g@x;a=1;c=3", "sip:g@x;b=2;c=3;d", true},
	{"sip:g@x;a-b=1;a=2", "sip:g@x;a=2", true},
	{"sip:g@x?a=1&b=2", "sip:g@x?B=2&a=1", true},
	{"sip:g@[2001:DB8:0::1]:5060", "sip:g@[2001:db8::1]:05060", true},
	{"tel:+1-555-(010)", "TEL:+1555010", true},
	{"urn:x:%61", "URN:x:a", true},

	{"sip:fire@x", "sip:Fire@x", false},
	{"sip:fire@x", "sips:fire@x", false},
	{"sip:fire@x", "sip:fire@x:5060", false},
	{"sip:fire@x", "sip:fire:secret@x", false},
	{"sip:fire@x", "sip:x", false},
	{"sip:a/b@x", "sip:a%2Fb@x", false},
	{"sip:g@x", "sip:g@x;transport=udp", false},
	{"sip:g@x", "sip:g@x;user=phone", false},
	{"sip:g@x", "sip:g@x;ttl=1", false},
	{"sip:g@x", "sip:g@x;method=INVITE", false},
	{"sip:g@x", "sip:g@x;maddr=192.0.2.1", false},
	{"sip:g@x;gr=1", "sip:g@x;gr=2", false},
	{"sip:g@x;a=1;z=1", "sip:g@x;b=1;z=2", false},
	{"sip:g@x;a-b=1;a=2", "sip:g@x;a-b=2", false},
	{"sip:g@x", "sip:g@x?subject=hi", false},
	{"sip:g@localhost", "sip:g@127.0.0.1", false},
	{"urn:x:a", "urn:x:A", false},
}

func TestEqual(t *testing.T) {
	for _, c := range comparisons {
		a, b := parse(t, c.a), parse(t, c.b)
		if a.Equal(b) != c.equal || b.Equal(a) != c.equal {
			t.Errorf("%s and %s: equal should be %t", a, b, c.equal)
		}
		if c.equal && a.Key() != b.Key() {
			t.Errorf("equal URIs have the keys %q and %q", a.Key(), b.Key())
		}
	}
}

func TestParts(t *testing.T) {
	const text = "SIP:%41lice;x=1:pw@[2001:DB8::1]:5070;Z=1;a"
	u := parse(t, text)
	if u.String() != text || u.User() != "%41lice;x=1" || u.Host() != "[2001:db8::1]" || u.Port() != 5070 || !u.IsSIP() {
		t.Errorf("got %#v", u)
	}
	if got, want := u.Canonical(), "sip:Alice;x=1:pw@[2001:db8::1]:5070;a;z=1"; got != want {
		t.Errorf("canonical form %q, want %q", got, want)
	}
	if tel := parse(t, "tel:+15550100"); tel.IsSIP() || tel.IsZero() {
		t.Errorf("got %#v", tel)
	}
	if none := (sipuri.URI{}); !none.IsZero() || none.String()+none.Key()+none.Canonical() != "" || none.Equal(u) {
		t.Error("the zero URI is something")
	}
	other := parse(t, u.Canonical())
	if n := testing.AllocsPerRun(10, func() { _ = u.Equal(other) && u.Key() != "" }); n != 0 {
		t.Errorf("comparing allocates %v times", n)
	}
}

func TestRefusals(t *testing.T) {
	for text, cause := range map[string]string{
		"":                                   "scheme",
		"alice@example.org":                  "scheme",
		"<sip:a@x>":                          "scheme",
		"sip:":                               "scheme",
		"sip:@x":                             "no user",
		"sip:a@":                             "host",
		"sip:a@b@c":                          "host",
		"sip:a@[::1%eth0]":                   "host",
		"sip:a@x>\r\nRoute: <sip":            "port",
		"sip:a@x\r\n":                        "host",
		"sip:a@x:70000":                      "port",
		"sip:a b@x":                          "character ' '",
		"sip:a\x1b[2J@x":                     `character '\x1b'`,
		"sip:a\u202e@x":                      `character '\u202e'`,
		"sip:a\xff@x":                        "character",
		`sip:a@x;p="`:                        "character",
		"urn:a</session-id>":                 "character '<'",
		"sip:a%4@x":                          "hex",
		"sip:a@x;p=1;P=2":                    "two values",
		"sip:a@x?h":                          "name=value",
		"sip:a@" + strings.Repeat("x", 1019): "longer",
	} {
		if u, err := sipuri.Parse(text); err == nil || !strings.Contains(err.Error(), cause) || !u.IsZero() {
			t.Errorf("%.30q: got %v, want an error with %q", text, err, cause)
		}
	}
}

func TestJSON(t *testing.T) {
	in := [2]sipuri.URI{parse(t, "sip:A@X;p")}
	var out [2]sipuri.URI
	data, _ := json.Marshal(in)
	if err := json.Unmarshal(data, &out); err != nil || in != out {
		t.Errorf("%s gives %v, %v", data, out, err)
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range comparisons {
		f.Add(c.a)
	}
	f.Fuzz(func(t *testing.T, text string) {
		u, err := sipuri.Parse(text)
		if err != nil {
			return
		}
		if strings.ContainsAny(text, `<>" \`) || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("%q was accepted", text)
		}
		if again := parse(t, u.Canonical()); !again.Equal(u) || again.Canonical() != u.Canonical() {
			t.Errorf("%q has the canonical form %q, and that has %q", text, u.Canonical(), again.Canonical())
		}
	})
}
