package scenario

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"mcpttd/internal/textfile"
	"mcpttd/internal/tomlfile"
	"mcpttd/radio"
)

const (
	shipped = "../../scenarios"
	route   = `<gpx><rtept lat="0" lon="0"/><rtept lat="0" lon="1"><name>A</name></rtept><rtept lat="0" lon="2"/></gpx>`
	// known is one line, so that a case's own lines count from 2.
	known = `bearer = [{ name = "b", id = "000001", areas = [1] }, { name = "m", id = "000002", areas = [1], media_only = true }]` + "\n"
	group = "\n[[group]]\nname = 'g'\n"
)

func parse(text string) (*Scenario, error) {
	return Load("s.toml", func(path string) ([]byte, error) {
		if text, ok := map[string]string{
			"s.toml": text, "r.gpx": route, "drive.gpx": route, "bad.gpx": "<gpx/>",
			"narrow.awb": "#!AMR\n\x7c", "empty.awb": "#!AMR-WB\n", "two.AWB": "#!AMR-WB\n\x7c\x7c",
		}[path]; ok {
			return []byte(text), nil
		}
		return nil, fs.ErrNotExist
	})
}

func TestFaults(t *testing.T) {
	step := func(text string) string { return known + "[[step]]\n" + text + group }
	bearer := func(text string) string { return "[[bearer]]\nname = 'b'\n" + text }
	for _, c := range []struct{ text, want string }{
		{"", "1: step: missing"},
		{"\ntitel = 'x'", "2: titel: unknown key"},
		{"server = 'tel:1'", "1: server: it is not a SIP URI"},
		{"[bench]\nusers = 0", "2: bench.users: 0 is not from 1"},
		{"route = 'none.gpx'", "1: route: file does not exist"},
		{"route = 'bad.gpx'", "1: route: bad.gpx: there is no track"},
		{"[[zone]]\nlat = 1.0\nradius = 5", "1: zone[1]: a position needs lat"},
		{"[[zone]]\nlat = 1\nlon = 1\nradius = nan", "4: zone[1].radius: give the radius"},
		{"[[group]]\nname = 'a b'", "2: group[1].name: give a name"},
		{known + "[[group]]\nname = 'b'", "3: group[1].name: the name b is taken"},
		{group + "[[group]]\nname = 'h'\nid = 'sip:g@MCX.example.org'", "4: group[2]: g has the same ID"},
		{bearer("id = 'xyzxyz'"), `3: bearer[1].id: "xyzxyz" is not 1 to 64 octets of hex`},
		{bearer("id = '0001'"), "3: bearer[1].id: a TMGI has 3 or 6 octets, not 2"},
		{bearer("id = '000001'"), "1: bearer[1]: mbms:000001 needs a service area"},
		{bearer("mode = 'anycast'"), `3: bearer[1].mode: "anycast" is neither`},
		{bearer("mbs_areas = ['01']"), "3: bearer[1].mbs_areas: this is not for an LTE bearer"},
		{bearer("mode = 'broadcast'\nqci = 1"), "4: bearer[1].qci: this is not for a 5G session"},
		{bearer("mode = 'broadcast'\nid = '01'\nmbs_areas = ['01']\nplmns = ['1']"), `PLMN "1" is not 5 or 6 digits`},
		{bearer("coding = 'old'"), `3: bearer[1].coding: "old" is not one of`},
		{bearer("media_only = true\nprotected = true"), "4: bearer[1].protected: an MSCCK needs"},
		{bearer("id = '000001'\n") + bearer("id = '00000199f907'"), "6: bearer[2].id: b has this ID too"},
		{step(""), "2: step[1]: the step does nothing"},
		{step("join = 'g'\nunmap = 'g'"), "2: step[1]: a step has one action, and this has unmap and join"},
		{step("announce = []"), "3: step[1].announce: name at least one"},
		{step("cancel = ['c']"), `3: step[1].cancel: there is no [[bearer]] with the name "c"`},
		{step("map = { group = 'g', bearer = 'm' }"), "3: step[1].map.via: m carries media only"},
		{step("[step.map]"), "3: step[1].map.group: there is no [[group]]"},
		{step("page = {}"), "3: step[1].page.group: there is no [[group]]"},
		{step("talk.group = 'g'"), "2: step[1]: the floor of g is still taken"},
		{step("talk.group = 'g'\n[[step]]\ntalk.group = 'g'"), "5: step[2].talk: the floor of g is taken already"},
		{step("release = 'g'"), "3: step[1].release: nobody talks"},
		{step("leave = 'g'"), "3: step[1].leave: no earlier step joins g"},
		{step("rekey = 'b'"), "3: step[1].rekey: b is not protected"},
		{step("musik.system = 'wifi'"), `3: step[1].musik.system: system "wifi" is neither`},
		{step("locate.every = '10ms'"), "3: step[1].locate: "},
		{step("drive.for = '1s'"), "3: step[1].drive: the scenario has no route"},
		{"route = 'r.gpx'\n" + step("drive = { to = 'B', for = '1s' }"), `4: step[1].drive.to: the rest of the route has no point with the name "B"`},
		{step("radio.quality = 'fair'"), `3: step[1].radio: quality: "fair" is neither`},
		{step("radio.cell.tac = 1"), "3: step[1].radio: cell: PLMN"},
		{step("radio.position.lat = 1"), "3: step[1].radio: position: a position needs"},
		{group + "type = 'private'", `4: group[1].type: "private" is`},
		{group + "queue = 254", "4: group[1].queue: 254 is not from 0 to 253"},
		{group + "talk_limit = '0s'", "4: group[1].talk_limit: 0s is not from 1s"},
		{step("talk = { group = 'g', for = '1s', speech = 'a.wav' }"), `3: step[1].talk.speech: "a.wav" is not the name of an .awb file`},
		{step("talk = { group = 'g', for = '1s', speech = 'none.awb' }"), "3: step[1].talk.speech: file does not exist"},
		{step("talk = { group = 'g', for = '1s', speech = 'narrow.awb' }"), "3: step[1].talk.speech: the file is AMR, and"},
		{step("talk = { group = 'g', for = '1s', speech = 'empty.awb' }"), "3: step[1].talk.speech: the file has no speech"},
		{step("join = 'g'\n[[step]]\npress.group = 'g'"), `5: step[2].press.group: no earlier step has group_join = "g"`},
		{step("join = 'g'\nexpect = ['granted g']"), `4: step[1].expect: "granted g" comes only after group_join`},
		{step("lose.group = 'g'"), "3: step[1].lose.percent: give a share"},
		{step("block = 'm'"), "3: step[1].block: m carries media only"},
		{step("unblock = 'x'"), "3: step[1].unblock: there is no [[group]] or [[bearer]]"},
		{step("forget = 500"), "3: step[1].forget: 500 is not one of"},
		{step("notify = { group = 'g', bearer = 'b', status = 'normal' }"), `3: step[1].notify.status: "normal" is`},
		{step("wait = 5"), "3: step[1].wait: "},
		{step("wait = '-1s'"), "3: step[1].wait: -1s is not from"},
		{step("join = 'g'\nusers = [0]"), "4: step[1].users: users are counted from 1"},
		{step("expect = ['hearing b']"), `3: step[1].expect[1]: "hearing" is not one of`},
		{step("expect = ['listening']"), `is not of the form "listening BEARER [GROUP]"`},
		{step("never = ['suspending b g']"), `is not of the form "suspending BEARER"`},
		{step("expect = ['paging g']"), `3: step[1].expect: "paging g" comes to an app`},
	} {
		if _, err := parse(c.text); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s\ngives %v\nwant %s", c.text, err, c.want)
		}
	}
}

func TestBadRouteIsOneFault(t *testing.T) {
	if _, err := parse("route = 'bad.gpx'\n[[step]]\ndrive.for = '1s'"); err == nil || strings.Contains(err.Error(), "step[1]") {
		t.Errorf("got %v, want the route's fault alone", err)
	}
}

func TestValues(t *testing.T) {
	s, err := parse(`route = "r.gpx"
		zone = [{ lat = 0, lon = 1, radius = 1000, areas = [4], mbs_areas = ["0A"] }]
		step = [
			{ radio = { mbs_areas = ["0A"], areas = [], bad = ["m"] } },
			{ drive = { to = "A", for = "1s" } },
			{ drive.for = "1s" },
			{ expect = ["listening  b g"] },
		]
		` + known + group)
	if err != nil {
		t.Fatal(err)
	}
	want := radio.Update{Areas: radio.To([]uint16{}), MBSAreas: radio.To([]radio.Octets{"\x0a"}), Bad: radio.To([]radio.Octets{"\x00\x00\x02"})}
	if got := s.Steps[0].Radio.Update; !reflect.DeepEqual(got, want) {
		t.Errorf("the update is %+v, want %+v", got, want)
	}
	if first, second := s.Steps[1].Drive, s.Steps[2].Drive; first.From != 0 || second.From != first.Until || second.Until != 2*first.Until {
		t.Errorf("the drives are %+v and %+v", first, second)
	}
	if last := s.Steps[3]; last.Acts || last.Expect[0] != (Event{"listening", "b", "g"}) {
		t.Errorf("the last step is %+v", last)
	}
	if in, out := s.AreasAt(radio.Position{Lon: 1.008}), s.AreasAt(radio.Position{Lon: 1.01}); len(in) != 2 || out != nil {
		t.Errorf("areas at 890 m: %v; at 1,112 m: %v", in, out)
	}
}

func TestWhatIsUnambiguousIsRead(t *testing.T) {
	const form = `
		bearer = [{ name = "b", id = "01", mode = %q, mbs_areas = %s }, { name = "c", id = "000002", areas = %s, coding = %q }]
		group = [{ name = "g", type = %q, queue = %s }]
		step = [
			{ radio = { quality = %q, technology = %q, slots = %s, cell = { plmn = "00101", tac = %s, id = 1 } } },
			{ musik.system = %q, expect = %s },
		]`
	want, strict := parse(fmt.Sprintf(form, "broadcast", `["01"]`, "[1]", "draft", "chat", "3", "bad", "5g", "4", "161", "mbs", `["listening b"]`))
	got, loose := parse(fmt.Sprintf(form, "Broadcast", `"01"`, "1", "DRAFT", "Chat", `"3"`, "BAD", "5G", `"4"`, `"0xA1"`, "MBS", `"Listening b"`))
	if err := errors.Join(strict, loose); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(got.Steps[0].Radio.Update, want.Steps[0].Radio.Update) || got.Steps[1].MuSiK.System != radio.MBS || got.Steps[1].Expect[0] != want.Steps[1].Expect[0] ||
		!reflect.DeepEqual(got.Bearers, want.Bearers) || !reflect.DeepEqual(got.Groups, want.Groups) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestSpeech(t *testing.T) {
	s, err := parse("step = [{ talk = { group = 'g', for = '1s' } }, { talk = { group = 'g', for = '1s', speech = 'two.AWB' } }]" + group)
	if err != nil {
		t.Fatal(err)
	}
	builtIn, distinct := s.Steps[0].Talk.Frames, map[string]bool{}
	for _, frame := range builtIn {
		distinct[string(frame.Bits)] = true
	}
	if named := s.Steps[1].Talk.Frames; len(named) != 2 || len(distinct) < 250 {
		t.Errorf("the file has %d frames; the built-in speech has %d different ones", len(named), len(distinct))
	}
}

func TestWindowsFilesLoadTheSame(t *testing.T) {
	want, err := Load(filepath.Join(shipped, "drive.toml"), textfile.Read)
	if err != nil {
		t.Fatal(err)
	}
	for _, encoding := range []interface{ String(string) (string, error) }{
		unicode.UTF8BOM.NewEncoder(), unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder(),
	} {
		dir := t.TempDir()
		for _, name := range []string{"drive.toml", "drive.gpx"} {
			text, unread := os.ReadFile(filepath.Join(shipped, name))
			saved, err := encoding.String(strings.ReplaceAll(string(text), "\n", "\r\n"))
			if err := errors.Join(unread, err, os.WriteFile(filepath.Join(dir, name), []byte(saved), 0o600)); err != nil {
				t.Fatal(err)
			}
		}
		got, err := Load(filepath.Join(dir, "drive.toml"), textfile.Read)
		if err != nil {
			t.Fatal(err)
		}
		got.doc = want.doc
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func FuzzLoad(f *testing.F) {
	files, _ := filepath.Glob(filepath.Join(shipped, "*.toml"))
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(string(text))
	}
	for _, action := range new(checker).actions(nil) {
		f.Add("[[step]]\n[step." + action.name + "]")
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := parse(text)
		if err == nil && len(s.Steps) == 0 {
			t.Error("no steps")
		}
		if err != nil && (!errors.As(err, new(*tomlfile.Error)) || strings.ContainsAny(err.Error(), "\x1b\r\u009b")) {
			t.Errorf("the error has no place, or is not plain: %q", err)
		}
	})
}

func TestReference(t *testing.T) {
	raw, err := os.ReadFile("../../../../docs/simulator.md")
	if err != nil {
		t.Fatal(err)
	}
	page := string(raw)
	var walk func(reflect.Type)
	walk = func(table reflect.Type) {
		for table.Kind() == reflect.Pointer || table.Kind() == reflect.Slice {
			table = table.Elem()
		}
		if table.Kind() != reflect.Struct {
			return
		}
		for _, field := range reflect.VisibleFields(table) {
			if key := field.Tag.Get("toml"); key != "" && key != "-" {
				if !regexp.MustCompile("`\\[*" + key + "]*`").MatchString(page) {
					t.Errorf("the page lacks the key %s", key)
				}
				walk(field.Type)
			}
		}
	}
	walk(reflect.TypeFor[file]())
	for kind := range forms {
		if !strings.Contains(page, "`"+kind) {
			t.Errorf("the page lacks the event %s", kind)
		}
	}
	_, example, _ := strings.Cut(page, "```toml\ntitle")
	example, _, _ = strings.Cut(example, "```")
	if _, err := parse("title" + example); err != nil {
		t.Errorf("the page's example: %v", err)
	}
}
