package mmbus

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5"

	"mcpttd/radio"
)

var variant = dbus.MakeVariant

func TestParseCell(t *testing.T) {
	for text, want := range map[string]radio.Cell{
		"001,01,0,1A2B3C4,A1":           {PLMN: "00101", TAC: 0xA1, ID: 0x1A2B3C4},
		"1,1,0,1,2":                     {PLMN: "00101", TAC: 2, ID: 1},
		"310,010,FFFE,FFFFFFFFF,00A1B2": {PLMN: "310010", TAC: 0xA1B2, ID: 1<<36 - 1},
		"001,01,A1,1,0":                 {PLMN: "00101", TAC: 0xA1, ID: 1},
		"001,01,FFFE,1,0":               {PLMN: "00101", ID: 1},
		"":                              {},
		"001,01,0,1":                    {},
		",01,0,1,2":                     {},
		"0010,1,0,1,2":                  {},
		"001,01,0,x,2":                  {},
		"001,01,0,1,1000000":            {},
	} {
		if got, _ := parseCell(text); (got == nil) != (want == radio.Cell{}) || got != nil && *got != want {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
		}
	}
}

func FuzzParseCell(f *testing.F) {
	f.Add("001,01,0,1A2B3C4,A1")
	f.Fuzz(func(t *testing.T, text string) {
		if cell, _ := parseCell(text); cell != nil && cell.Validate() != nil {
			t.Errorf("read as %+v", cell)
		}
	})
}

func TestTechnologyChoosesSystemAndSignal(t *testing.T) {
	for technologies, want := range map[uint32]struct {
		system radio.System
		rsrp   float64
	}{technologyLTE: {radio.MBMS, -90}, technologyLTE | technology5G: {radio.MBMS, -90}, technology5G: {radio.MBS, -100}} {
		m := readModem(Handle{}, map[string]properties{
			modemIface:  {"AccessTechnologies": variant(technologies)},
			signalIface: {"Lte": variant(properties{"rsrp": variant(-90.0)}), "Nr5g": variant(properties{"rsrp": variant(-100.0)})},
		})
		if m.System != want.system || *m.RSRP != want.rsrp || m.SNR != nil {
			t.Errorf("%#x: got %+v", technologies, m)
		}
	}
}

func TestReadFix(t *testing.T) {
	read := func(fix properties) *Fix {
		return readModem(Handle{}, map[string]properties{
			locationIface: {"Location": variant(map[uint32]dbus.Variant{sourceGPS: variant(fix)})},
		}).Fix
	}
	if got := read(properties{"latitude": variant(-1.5), "longitude": variant(2.5)}); got == nil || *got != (Fix{Lat: -1.5, Lon: 2.5}) {
		t.Errorf("got %+v", got)
	}
	for _, longitude := range []any{"2.5", 181.0} {
		if got := read(properties{"latitude": variant(1.0), "longitude": variant(longitude)}); got != nil {
			t.Errorf("the longitude %#v gives %+v", longitude, got)
		}
	}
}

func TestService(t *testing.T) {
	const home, searching, roaming, emergencyOnly = 1, 2, 5, 8
	for _, c := range []struct {
		state        int32
		registration uint32
		want         string
	}{
		{8, home, ""}, {11, roaming, ""}, {11, searching, "not registered"}, {8, emergencyOnly, "not registered"},
		{7, searching, "not registered"}, {3, home, "disabled"}, {2, 0, "locked"}, {-1, 0, "failed"}, {1, 0, "starting"},
	} {
		err := readModem(Handle{}, map[string]properties{
			modemIface: {"State": variant(c.state)}, gppIface: {"RegistrationState": variant(c.registration)},
		}).Service()
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestPortsAreKnownThroughLinks(t *testing.T) {
	const portAT = uint32(3)
	m := readModem(Handle{}, map[string]properties{
		modemIface: {"Ports": variant([][]any{{"ttyUSB2", portAT}, {"ttyUSB3", uint32(portIgnored)}})},
	})
	dir := t.TempDir()
	for name, used := range map[string]bool{"ttyUSB2": true, "ttyUSB3": false} {
		link := filepath.Join(dir, "link-to-"+name)
		if os.WriteFile(filepath.Join(dir, name), nil, 0o600) != nil || os.Symlink(name, link) != nil {
			t.Fatal("cannot make the link")
		}
		if picked, err := Pick([]Modem{{}, m}, link); err != nil || picked.Uses(link) != used {
			t.Errorf("%s: picked %+v, %v", name, picked, err)
		}
	}
}
