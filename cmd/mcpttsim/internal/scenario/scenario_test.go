package scenario

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"mcpttd/cmd/internal/textfile"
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
		if text, ok := map[string]string{"s.toml": text, "r.gpx": route, "drive.gpx": route, "bad.gpx": "<gpx/>"}[path]; ok {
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
		if got.doc = want.doc; !reflect.DeepEqual(got, want) {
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
		if err != nil && (!errors.As(err, new(*textfile.Error)) || strings.ContainsAny(err.Error(), "\x1b\r\u009b")) {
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
