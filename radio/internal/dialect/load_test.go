package dialect

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"mcpttd/radio"
	"mcpttd/test/testenv"
)

var builtInNames = []string{"mediatek", "huawei", "27007"}

func load(t testing.TB, name string) *Dialect {
	t.Helper()
	d, err := Load(name)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// example returns the dialect file that the manual shows.
func example(t testing.TB) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "modems.md"))
	found := regexp.MustCompile("(?s)## Dialect files.*?```toml\n(.*?)```").FindSubmatch(page)
	if found == nil {
		t.Fatalf("the manual has no example: %v", err)
	}
	return string(found[1])
}

func TestTheManualsExampleReadsTheLinesInItsComments(t *testing.T) {
	text := example(t)
	d, err := Parse("example", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	var lines []string
	for _, comment := range regexp.MustCompile("# (.*)").FindAllStringSubmatch(text, -1) {
		lines = append(lines, comment[1])
	}
	b := bearer("00000199f907")
	b.Frequency = new(uint64(6300))
	areas, areasErr := d.ReadAreas(lines)
	entries, entriesErr := d.ReadBearers(lines, home)
	commands, err := d.Commands(b, home, nil)
	event, _ := d.ReadEvent(lines[2], home)
	got := fmt.Sprint(areas, describe(entries), commands, event)
	want := `[1 17][mbms:00000199f907 active 5]{+XBCSTART="00000199F907",6300 +XBCSTOP="00000199F907"} {lost mbms:00000199f907 the modem left the area}`
	if err := errors.Join(areasErr, entriesErr, err); err != nil || got != want {
		t.Errorf("got %s, %v\nwant %s", got, err, want)
	}
}

func TestAnyEditorsFileLoadsTheSame(t *testing.T) {
	text := example(t) + "3 = \"zellgrenze überschritten\"\n"
	want, err := Parse("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	for name, coding := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8, marked":     unicode.UTF8BOM,
		"UTF-16 LE":         unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16 LE, marked": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 BE":         unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16 BE, marked": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			parse := func(text string) (*Dialect, error) {
				data, _ := coding.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", end)))
				return Parse("f", data)
			}
			if got, err := parse(text); !reflect.DeepEqual(got, want) {
				t.Errorf("%s, %q: got %+v, %v", name, end, got, err)
			}
			if _, err := parse("\n\nsystem = 'lte'"); err == nil || !strings.HasPrefix(err.Error(), "f:3: system:") {
				t.Errorf("%s, %q: a fault in line 3 gives %v", name, end, err)
			}
		}
	}
}

func TestWhatIsUnambiguousIsRead(t *testing.T) {
	const rest = "activate = '+A=<tmgi>'\ndeactivate = '+D'\n[bearers]\ncommand = '+B'\nline = '+B: <tmgi>,<status>'\n"
	want, err := Parse("f", []byte("system = 'mbs'\nmode = 'multicast'\nslots = 4\nenable = ['+E']\n"+rest+"active = '1'"))
	if err != nil {
		t.Fatal(err)
	}
	got, err := Parse("f", []byte("system = 'MBS'\nmode = 'Multicast'\nslots = '4'\nenable = '+E'\n"+rest+"active = 1"))
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if !reflect.DeepEqual(load(t, "MediaTek"), load(t, "mediatek")) {
		t.Error("the name of a built-in dialect has a letter case")
	}
}

func TestFaultsNameTheLineAndTheKey(t *testing.T) {
	const areas, bearers = "[areas]\ncommand = '+A'\nline = ", "[bearers]\ncommand = '+B'\nline = "
	for text, want := range map[string]string{
		"slot = 1":                               "2: slot: unknown key",
		"slots = 'many'":                         "2: slots: ",
		"slots = 00A1":                           "2: slots: ",
		"slots = ":                               "2: ",
		"mode = 'multicast'":                     `2: mode: only system "mbs"`,
		"tmgi = 'bcd'":                           `2: tmgi: "bcd" is not one of`,
		"poll = '1ms'":                           `2: poll: "1ms" is not a time from`,
		"enable = ['AT']":                        "2: enable: the command is missing",
		`enable = ["+A\r+B"]`:                    "2: enable: a command is one line",
		"enable = ['+A=<tmgi>']":                 "2: enable: there is no value",
		"activate = '+A=<tmgi>'":                 "1: deactivate: the command is missing",
		"activate = '+A'\ndeactivate = '+D'":     "2: activate: the command needs <tmgi>",
		"activate = '+A=<tmgi'":                  "2: activate: a < is not closed",
		"activate = '+A=<tmgi>,<dnn>'":           `2: activate: "<dnn>" is none of`,
		areas + "'<area>'":                       "4: areas.line: a pattern begins with",
		areas + "'+A: <_n>'":                     "4: areas.line: the pattern needs <area>",
		areas + "'+A: [<area>'":                  "4: areas.line: every [ needs",
		areas + "'+A: <area...>,1'":              "4: areas.line: nothing can follow",
		areas + "'+A: <area>,<area>'":            "4: areas.line: <area> stands twice",
		areas + "'+A: <area><_x>'":               "4: areas.line: \"<area><_x>\" is neither",
		bearers + "'+B: <n*tmgi>'":               "4: bearers.line: <tmgi> cannot be a list",
		bearers + "'+B: <tmgi>,<status>'":        "2: bearers.active: this key and <status>",
		bearers + "'+B: <tmgi>'\nlists='active'": "1: activate: the command is missing",
		"[[event]]\nline = '+E:'\nmeans = 'lost'\n[[event]]\nline = '+F:'\nmeans = 'gone'": `7: event[2].means: "gone" is not one of`,
		"[causes]\n1 = \"a\\nb\"": "3: causes.1: a cause has",
	} {
		if _, err := Parse("f", []byte("system = 'mbms'\n"+text)); err == nil || !strings.HasPrefix(err.Error(), "f:"+want) {
			t.Errorf("%q: got %v, want f:%s", text, err, want)
		} else if strings.Contains(err.Error(), "uint16") {
			t.Errorf("%q: %v names a type of Go", text, err)
		}
	}
}

func TestPathsThatHoldNoDialect(t *testing.T) {
	dir := t.TempDir()
	if err := errors.Join(os.WriteFile(dir+"/big", make([]byte, maxFile+1), 0o600), syscall.Mkfifo(dir+"/pipe", 0o600)); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"none": "neither a file", "big": "64 KiB at most", "pipe": "system", "": "is a directory"} {
		if _, err := Load(filepath.Join(dir, name)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", name, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(example(f)), `+XBCLIST: 1,"00000199F907",5,"ON"`)
	for _, name := range builtInNames {
		data, _ := builtin.ReadFile("builtin/" + name + ".toml")
		f.Add(data, "+EMSAILCF: 1,6300,1,1")
	}
	f.Fuzz(func(t *testing.T, data []byte, line string) {
		d, err := Parse("f", data)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "f:") {
				t.Errorf("the error names no file: %v", err)
			}
			return
		}
		b := bearer("000001")
		b.System, b.Frequency, b.MBSFNArea = d.System, new(uint64), new(uint8)
		commands, err := d.Commands(b, home, nil)
		if err != nil || strings.ContainsAny(fmt.Sprint(commands, d.Enable), "\r\n<") {
			t.Errorf("the dialect writes %q, %v", commands, err)
		}
		readAll(t, d, []string{line})
	})
}

const home radio.PLMN = "99970"
