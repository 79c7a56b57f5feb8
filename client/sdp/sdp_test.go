package sdp_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mcpttd/client/sdp"
)

const (
	head    = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nt=0 0\r\n"
	audio   = "m=audio 9 RTP/AVP 99\r\nc=IN IP4 0.0.0.0\r\na=rtpmap:99 AMR-WB/16000\r\n"
	floor   = "m=application 9 udp MCPTT\r\nc=IN IP6 floor.invalid\r\n"
	general = "m=application 5000 udp MCPTT\r\n"
	address = "c=IN IP4 232.1.0.1\r\n"
	filter  = "a=source-filter: incl IN IP4 232.1.0.1 192.0.2.7\r\n"
	key     = "a=key-mgmt:mikey ARoF\r\n"

	published = head + audio + floor + general + address + filter + key
)

func parse(t *testing.T, text string) *sdp.Description {
	t.Helper()
	d, err := sdp.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestVariantsReadTheSame(t *testing.T) {
	replace := func(old, with string) string { return strings.ReplaceAll(published, old, with) }
	for name, text := range map[string]string{
		"published":         published,
		"bare line feeds":   replace("\r\n", "\n"),
		"no last line end":  strings.TrimSpace(published),
		"blank and spaces":  replace("\r\n", " \r\n\r\n  "),
		"byte-order mark":   "\uFEFF" + published,
		"TTL":               replace(address, "c=IN IP4 232.1.0.1/127\r\n"),
		"TTL and count":     replace(address, "c=IN IP4 232.1.0.1/127/1\r\n"),
		"letter case":       replace("udp MCPTT", "UDP mcptt"),
		"session level":     head + address + filter + key + audio + floor + general,
		"line over session": head + "c=IN IP4 232.9.9.9\r\na=source-filter: incl IN IP4 * 192.0.2.9\r\na=key-mgmt:mikey AAAA\r\n" + published[len(head):],
		"filter for any":    replace(filter, "a=source-filter:incl IN * * 192.0.2.7 2001:db8::7\r\n"),
		"other filters":     published + "a=source-filter: incl IN IP4 232.9.9.9 192.0.2.9\r\na=source-filter: excl IN IP4 * 192.0.2.8\r\n",
		"other key methods": replace(key, "a=key-mgmt:keyp1 ???\r\n"+key),
		"key for speech":    replace(audio, audio+"a=key-mgmt:mikey ???\r\n"),
	} {
		d := parse(t, text)
		line, ok := d.GeneralPurpose(3)
		if got, want := fmt.Sprintf("%t %v %v %x", ok, line.Addr, line.Sources, line.MIKEY), "true 232.1.0.1:5000 [192.0.2.7] 011a05"; got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
		if line, _ := d.Audio(1); line.Text != "m=audio 9 RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\n" {
			t.Errorf("%s: the audio line is %q", name, line.Text)
		}
		if d.String() != text {
			t.Errorf("%s: the text has changed", name)
		}
	}
}

func TestCounting(t *testing.T) {
	// A layout has a letter for each line: audio, floor, general purpose, unicast, video.
	lines := map[rune]string{
		'a': audio, 'f': floor, 'g': general + address, 'u': general + "c=IN IP4 192.0.2.1\r\n", 'v': "m=video 9 RTP/AVP 96\r\n",
	}
	find := map[rune]func(*sdp.Description, int) (sdp.Line, bool){
		'a': (*sdp.Description).Audio, 'f': (*sdp.Description).Floor, 'g': (*sdp.Description).GeneralPurpose,
	}
	for _, c := range []struct {
		layout  string
		kind    rune
		n, want int // 0: none
	}{
		{"afg", 'g', 3, 3}, {"afg", 'g', 1, 3}, {"afg", 'g', 2, 0}, {"afg", 'g', 4, 0}, {"afg", 'g', 0, 0}, {"afg", 'g', -1, 0},
		{"agf", 'g', 1, 2}, {"agf", 'g', 3, 0}, {"aafg", 'g', 2, 4}, {"aagg", 'g', 2, 4}, {"agg", 'g', 2, 2},
		{"au", 'g', 2, 0}, {"ug", 'g', 1, 0}, {"vg", 'g', 1, 2},
		{"afg", 'a', 1, 1}, {"gaa", 'a', 1, 2}, {"gaa", 'a', 2, 2}, {"gfaa", 'a', 2, 4}, {"afg", 'a', 2, 0}, {"afg", 'a', 0, 0},
		{"afg", 'f', 2, 2}, {"afg", 'f', 1, 2}, {"agf", 'f', 1, 3}, {"aagf", 'f', 2, 4}, {"au", 'f', 2, 2}, {"afg", 'f', 0, 0},
	} {
		text := head
		for i, kind := range c.layout {
			text += lines[kind] + fmt.Sprintf("a=label:%d\r\n", i+1)
		}
		line, ok := find[c.kind](parse(t, text), c.n)
		if ok != (c.want > 0) || ok && !strings.HasSuffix(line.Text, fmt.Sprintf("a=label:%d\r\n", c.want)) {
			t.Errorf("%c %d in %s: got %q, want line %d", c.kind, c.n, c.layout, line.Text, c.want)
		}
	}
	for _, f := range find {
		if _, ok := f(nil, 1); ok {
			t.Error("a nil description has a line")
		}
	}
}

func TestTemplateIsNoGeneralPurposeLine(t *testing.T) {
	if line, ok := parse(t, head+address+"m=application 9 udp MCPTT\r\n").GeneralPurpose(1); ok {
		t.Errorf("got %v", line.Addr)
	}
}

func TestSourcesForAMappedGroup(t *testing.T) {
	d := parse(t, head+"a=source-filter: incl IN IP6 * 2001:db8::1\r\n"+audio+"a=source-filter: incl IN IP4 232.1.0.2 192.0.2.2 192.0.2.3\r\n")
	line, _ := d.Audio(1)
	for group, want := range map[string]string{"232.1.0.2": "[192.0.2.2 192.0.2.3]", "232.1.0.3": "[]", "ff3e::1": "[2001:db8::1]"} {
		if got := fmt.Sprint(line.SourcesFor(netip.MustParseAddr(group))); got != want {
			t.Errorf("%s: got %s, want %s", group, got, want)
		}
	}
}

func TestTextIsSafe(t *testing.T) {
	line, _ := parse(t, head+audio+"a=x:\x1b[2J\rk=y\r\n"+key).Audio(1)
	if !strings.HasSuffix(line.Text, "a=x: [2J k=y\r\n") {
		t.Errorf("got %q", line.Text)
	}
}

func TestRefusals(t *testing.T) {
	for text, cause := range map[string]string{
		head + "hello":                  "line 5",
		"m=audio":                       "m= needs",
		"m=application 70000 udp MCPTT": "port",
		"c=IN IP4":                      "c= needs",
		"a=source-filter: incl":         "source-filter needs",
		"a=source-filter: incl IN IP4 * 239.0.0.1":    "cannot be a source",
		strings.Repeat(filter, 65):                    "more than 64 sources",
		strings.Repeat("m=audio 9 RTP/AVP 0\n", 1025): "more than 1024",
		strings.Repeat("a=x\n", 20000):                "longer",
	} {
		if _, err := sdp.Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.30q: got %v, want an error with %q", text, err, cause)
		}
	}
	// A key that cannot be read must not make a protected bearer a clear one.
	for _, bad := range []string{"a=key-mgmt:mikey ???", "a=key-mgmt:mikey"} {
		if _, err := sdp.Parse([]byte(head + general + address + bad)); !errors.Is(err, sdp.ErrKey) {
			t.Errorf("%s: got %v", bad, err)
		}
	}
}

func TestBuild(t *testing.T) {
	source := netip.MustParseAddr("2001:db8::7")
	lines := []sdp.Line{
		{Addr: netip.MustParseAddrPort("[ff3e::8000:1]:5000"), Sources: []netip.Addr{source}, MIKEY: []byte{1, 26}},
		{Addr: netip.MustParseAddrPort("239.1.0.1:5002")},
	}
	d, err := sdp.Template{General: lines, Sources: []netip.Addr{source}}.Build()
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range lines {
		got, _ := d.GeneralPurpose(sdp.FirstGeneralLine + i)
		if got.Addr != want.Addr || !slices.Equal(got.Sources, want.Sources) || !slices.Equal(got.MIKEY, want.MIKEY) {
			t.Errorf("line %d differs in\n%s", i, d)
		}
	}
	speech, _ := d.Audio(sdp.AudioLine)
	if _, ok := d.Floor(sdp.FloorLine); !ok || !strings.Contains(speech.Text, "a=rtpmap:97 AMR-WB/16000") || speech.SourcesFor(lines[0].Addr.Addr()) == nil {
		t.Errorf("the templates are wrong in\n%s", d)
	}
	for _, bad := range []sdp.Template{{Codec: "x\r\nm=video"}, {General: []sdp.Line{{Addr: netip.MustParseAddrPort("192.0.2.1:5000")}}}} {
		if _, err := bad.Build(); err == nil {
			t.Errorf("%+v was written", bad)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(published))
	f.Add([]byte(head + "c=IN IP6 ff3e::1\n" + filter + key + general))
	f.Fuzz(func(t *testing.T, text []byte) {
		d, err := sdp.Parse(text)
		if err != nil {
			return
		}
		for n := range d.Len() + 2 {
			if line, ok := d.GeneralPurpose(n); ok && (!line.Addr.Addr().IsMulticast() || line.Addr.Port() == 0) {
				t.Errorf("line %d would join %v", n, line.Addr)
			}
			if line, ok := d.Audio(n); ok && !strings.Contains(strings.ToLower(line.Text), "audio") {
				t.Errorf("audio line %d is %q", n, line.Text)
			}
		}
	})
}
