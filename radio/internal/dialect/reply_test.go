package dialect

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"mcpttd/radio"
)

const key = "5EC2E75EC2E75EC2E75EC2E75EC2E7AB"

func bearer(tmgi string) radio.Bearer {
	id, _ := radio.ParseBearerID(radio.MBMS, tmgi)
	return radio.Bearer{BearerID: id}
}

func describe(entries []Entry) string {
	var words []string
	for _, e := range entries {
		if words = append(words, e.ID.String()); e.Active {
			words = append(words, "active")
		}
		if e.MBSFNArea != nil {
			words = append(words, fmt.Sprint(*e.MBSFNArea))
		}
	}
	return fmt.Sprint(words)
}

func TestReadAreas(t *testing.T) {
	d := load(t, "mediatek")
	for reply, want := range map[string]string{
		"+EMSAILCF: 2,6300,1850,2,1,65535":         "[1 65535]",
		"+EMSAILCF: 0":                             "[]",
		"+EMSAILCF: 0,1,9\nRING\n+EMSAILCF: 0,1,4": "[4]",
		"":                        "unknown",
		"+CEREG: 1":               "unknown",
		"+EMSAILCF: 1,6300,3,1,2": "garbled",
		"+EMSAILCF: 0,1,65536":    "garbled",
		"+EMSAILCF: -1":           "garbled",
		"+EMS\xffILCF: 0":         "garbled",
	} {
		areas, err := d.ReadAreas(strings.Split(reply, "\n"))
		got := fmt.Sprint(areas)
		if err != nil {
			got = "garbled"
		} else if areas == nil {
			got = "unknown"
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", reply, got, want)
		}
	}
}

func TestReadBearers(t *testing.T) {
	for _, c := range []struct{ dialect, reply, want string }{
		{"mediatek", "+EMSLUI: 2,1,\"00000199F907\",,1\n+EMSLUI: 2,2,000002,\"01\",0", "[mbms:00000199f907 active mbms:000002]"},
		{"mediatek", "+EMSLUI: 1,1,000001,,1\n+EMSLUI: 1,1,000001,,0", "[mbms:000001]"}, // after an old unsolicited list
		{"mediatek", "+EMSLUI: 1,1,000001,,1\n+EMSLUI: 0", "[]"},
		{"mediatek", "+EMSLUI: 2,2,000001,,1", "garbled"},
		{"mediatek", "+EMSLUI: 1,1,000001", "garbled"},
		{"huawei", "^MBMSCMD: 1,10000146000,2", "[mbms:10000164f000 1]"},
		{"huawei", "^MBMSCMD: 1,000001310410", "[mbms:000001130014 1]"},
		{"huawei", "^MBMSCMD: 256,10000146000", "garbled"},
		{"huawei", "^MBMSCMD: 1,000001;+CFUN=0", "garbled"},
		{"huawei", strings.Repeat("^MBMSCMD: 1,000001\n", maxListed+1), "garbled"},
		{"27007", `+CMSRDP: 1,"00000199F907","` + key + `"`, "[mbs:00000199f907 active]"},
		{"27007", "", "[]"},
		{"27007", "+CMSRDP: 1," + key, "garbled"},
	} {
		entries, err := load(t, c.dialect).ReadBearers(strings.Split(c.reply, "\n"), home)
		if got := describe(entries); err == nil && got != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.80q: got %s, %v; want %s", c.reply, got, err, c.want)
		}
	}
}

func TestReadEvent(t *testing.T) {
	for _, c := range []struct{ dialect, line, want string }{
		{"mediatek", "+EMSESS: 1,1,000001,,0,2", "{lost mbms:000001 the modem left the area}"},
		{"mediatek", "+EMSESS: 1,1,000001,,0,77", "{lost mbms:000001 cause 77}"},
		{"mediatek", "+EMSESS: 1,1,000001,,1", "{changed : }"},
		{"mediatek", "+EMSESS: 1,1,00zz01,,0", "{changed : }"},
		{"huawei", "^MBMSEV:2", "{outage : }"},
		{"huawei", "^MBMSEV: 9", "{ : }"},
		{"27007", "+CMSSRI: 1,000001,2," + key, "{lost mbs:000001 }"},
	} {
		if event, _ := load(t, c.dialect).ReadEvent(c.line, home); fmt.Sprint(event) != c.want {
			t.Errorf("%q: got %v, want %s", c.line, event, c.want)
		}
	}
}

func TestCommands(t *testing.T) {
	roaming := bearer("00000199f907")
	roaming.Alternatives, roaming.MBSFNArea = []radio.Octets{"\x00\x00\x02\x13\x00\x14"}, new(uint8(3))
	for _, c := range []struct {
		dialect string
		bearer  radio.Bearer
		serving radio.PLMN
		want    string
	}{
		{"mediatek", bearer("abcdef"), home, `+EMSESS=1,"ABCDEF99F907"`},
		{"mediatek", bearer("abcdef"), "", `+EMSESS=1,"ABCDEF"`},
		{"mediatek", bearer("0d0a223b4154"), home, `+EMSESS=1,"0D0A223B4154"`}, // CR LF " ; A T
		{"huawei", roaming, home, `^MBMSCMD="ACTIVATE",3,00000199970`},
		{"huawei", roaming, "310410", `^MBMSCMD="ACTIVATE",3,000002310410`},
		{"huawei", bearer("000001"), home, "gives the bearer's mbsfn_area"},
	} {
		got, err := load(t, c.dialect).Commands(c.bearer, c.serving, nil)
		if err == nil && got.Activate != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v in %q: got %q, %v; want %s", c.bearer, c.serving, got.Activate, err, c.want)
		}
	}
}

func TestBearersThatADialectCannotActivate(t *testing.T) {
	d := load(t, "27007")
	for want, b := range map[string]radio.Bearer{
		"no commands for mbms":    bearer("000001"),
		"multicast sessions only": {BearerID: radio.BearerID{System: radio.MBS, ID: "abc"}, Mode: radio.Broadcast},
		"only by a TMGI":          {BearerID: radio.BearerID{System: radio.MBS, ID: "abcdefgh"}, Mode: radio.Multicast},
	} {
		if err := d.Check(b); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// readAll reads a reply in every way. Whatever it holds, none of its text may
// come out, in an error, a cause or a command.
func readAll(t *testing.T, d *Dialect, reply []string) {
	if d.Areas != nil {
		if _, err := d.ReadAreas(reply); err != nil && err.Error() != d.Areas.garbled().Error() {
			t.Errorf("the areas give %v", err)
		}
	}
	if d.Bearers != nil {
		entries, err := d.ReadBearers(reply, home)
		if err != nil && err.Error() != d.Bearers.garbled().Error() {
			t.Errorf("the bearers give %v", err)
		}
		for _, e := range entries {
			if !spelling.MatchString(e.spelling) || !isTMGI(e.ID.ID) {
				t.Errorf("%q is taken for a TMGI", e.spelling)
			}
		}
	}
	known := fmt.Sprint(d.causes)
	for _, line := range reply {
		if event, _ := d.ReadEvent(line, home); !strings.Contains(known, event.Cause) && !numbered.MatchString(event.Cause) {
			t.Errorf("the cause is %q", event.Cause)
		}
	}
}

var (
	spelling = regexp.MustCompile(`^[[:xdigit:]]{6,12}$`)
	numbered = regexp.MustCompile(`^cause \d{1,5}$`)
)

func FuzzReply(f *testing.F) {
	f.Add("+EMSAILCF: 1,6300,2,1,2\n+EMSLUI: 1,1,\"00000199F907\",,1\n+EMSESS: 1,1,000001,,0,2")
	f.Add("^MBMSCMD: 1,10000146000\n^MBMSEV: 1")
	f.Add("+CMSRDP: 1,\"00000199F907\"," + key + "\n+CMSSRI: 1,000001,3," + key)
	var dialects []*Dialect
	for _, name := range builtInNames {
		dialects = append(dialects, load(f, name))
	}
	f.Fuzz(func(t *testing.T, reply string) {
		for _, d := range dialects {
			readAll(t, d, strings.Split(reply, "\n"))
		}
	})
}

// Nothing that a network announces can end a command or begin another.
func FuzzCommands(f *testing.F) {
	f.Add("\r\nAT+C", "\";+CFUN=0\r", "<tmgi>")
	f.Add("abc", "", "00101")
	d, err := Parse("f", []byte(`system = "mbs"
		tmgi = "digits"
		activate = "+A=<tmgi>,<mbsfn_area>,<frequency>,<areas>"
		deactivate = "+D"`))
	if err != nil {
		f.Fatal(err)
	}
	harmless := regexp.MustCompile(`^\+A=[[:xdigit:],]*$`)
	f.Fuzz(func(t *testing.T, id, text, serving string) {
		b := radio.Bearer{
			BearerID: radio.BearerID{System: radio.MBS, ID: radio.Octets(id)}, Alternatives: []radio.Octets{radio.Octets(text)},
			Areas: []radio.Area{radio.MBSArea(radio.Octets(text))}, Frequency: new(uint64), MBSFNArea: new(uint8),
			DNN: text, GroupID: text, SNSSAI: text, IPInformation: []string{text},
		}
		if d.Check(b) != nil {
			return
		}
		if got, err := d.Commands(b, radio.PLMN(serving), nil); err != nil || !harmless.MatchString(got.Activate) {
			t.Errorf("got %q, %v", got.Activate, err)
		}
	})
}
