package radio

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

func id(t *testing.T, system System, text string) BearerID {
	t.Helper()
	id, err := ParseBearerID(system, text)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func TestParseBearerID(t *testing.T) {
	for _, c := range []struct {
		system     System
		text, want string
	}{
		{MBMS, "00000199F907", "mbms:00000199f907"},
		{MBMS, "abcdef", "mbms:abcdef"},
		{MBS, "c0000201e8000001", "mbs:c0000201e8000001"},
		{MBMS, "c0000201e8000001", "a TMGI has 3 or 6 octets, not 8"},
		{MBMS, "", "octets of hex"},
		{MBMS, "00001", "octets of hex"},
		{MBMS, `0"; +CFUN=0`, "octets of hex"},
		{MBS, strings.Repeat("00", 65), "1 to 64 octets"},
		{"lte", "000001", `"lte" is neither`},
	} {
		id, err := ParseBearerID(c.system, c.text)
		if err == nil && id.String() != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %q: got %v, %v; want %s", c.system, c.text, id, err, c.want)
		}
	}
}

// TS 24.008 10.5.6.13
func TestNetworkOfATMGI(t *testing.T) {
	for text, want := range map[string]PLMN{"00000100f110": "00101", "000001130014": "310410", "000001": "", "000001ffffff": ""} {
		if got := id(t, MBMS, text).PLMN(); got != want {
			t.Errorf("%s names %q, want %q", text, got, want)
		}
	}
}

func TestNamesOfABearer(t *testing.T) {
	home, visited := id(t, MBMS, "00000199f907"), id(t, MBMS, "00000200f110")
	b := Bearer{BearerID: home, Alternatives: []Octets{visited.ID}}
	for other, want := range map[BearerID]bool{
		home: true, visited: true, id(t, MBMS, "000001"): true, id(t, MBMS, "000002"): true,
		id(t, MBMS, "00000100f110"): false, id(t, MBMS, "000003"): false, id(t, MBS, "00000199f907"): false,
	} {
		if b.Is(other) != want || (State{Present: true, OnAir: []BearerID{other}}).Covers(b) != want {
			t.Errorf("%v names the bearer: want %v", other, want)
		}
	}
	for network, want := range map[PLMN]BearerID{"99970": home, "00101": visited, "310410": home, "": home} {
		if got := b.IDIn(network); got != want {
			t.Errorf("in %q the bearer is %v, want %v", network, got, want)
		}
	}
}

func TestAreasOfTheTwoSystemsDiffer(t *testing.T) {
	b := Bearer{Areas: []Area{MBMSArea(1)}}
	if (State{Present: true, Areas: []Area{MBSArea("\x00\x01")}}).Covers(b) || (State{Areas: b.Areas}).Covers(b) {
		t.Error("a 5G area or an absent modem covers an LTE bearer")
	}
	const text = `[1,"0001",65535]`
	var areas []Area
	if err := json.Unmarshal([]byte(text), &areas); err != nil || areas[0] != MBMSArea(1) || areas[1].System() != MBS {
		t.Fatalf("got %v, %v", areas, err)
	}
	if again, _ := json.Marshal(areas); string(again) != text {
		t.Errorf("written as %s", again)
	}
	for _, bad := range []string{"65536", "-1", "1.5", `""`, `"xy"`, "null", "{}"} {
		if json.Unmarshal([]byte(bad), new(Area)) == nil {
			t.Errorf("%s is taken for an area", bad)
		}
	}
}

func readUpdate(text string) (u Update, err error) {
	if err := json.Unmarshal([]byte(text), &u); err != nil {
		return u, err
	}
	return u, u.Validate()
}

func TestUpdateTellsAbsentFromNullFromEmpty(t *testing.T) {
	got, err := readUpdate(`{"areas":[],"cell":null}`)
	if want := (Update{Areas: To([]uint16{}), Cell: To[*Cell](nil)}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestBadUpdates(t *testing.T) {
	for text, want := range map[string]string{
		`{"quality":"fair"}`:                       "quality",
		`{"areas":[65536]}`:                        "uint16",
		`{"bad":["x"]}`:                            "hex",
		`{"bad":[null]}`:                           "empty",
		`{"cell":{"tac":1}}`:                       "cell: PLMN",
		`{"cell":{"plmn":"00101","tac":16777216}}`: "24 bits",
		`{"neighbours":[{"plmn":"00101","id":68719476736}]}`: "neighbours: id",
		`{"position":{"lat":1}}`:                             "needs lat",
		`{"position":{"lat":91,"lon":0}}`:                    "needs lat",
		`{"areas":[1` + strings.Repeat(",1", 4096) + `]}`:    "limit is 4096",
	} {
		if _, err := readUpdate(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzIdentities(f *testing.F) {
	for _, seed := range []string{"00000199F907", "00101", "000001", `"0a"`, "65535"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, system := range []System{MBMS, MBS} {
			id, err := ParseBearerID(system, text)
			if err != nil {
				continue
			}
			if id.ID.String() != strings.ToLower(text) || !id.Matches(id.Service()) || !id.Service().Matches(id) {
				t.Errorf("read as %v, of the service %v", id, id.Service())
			}
			if network := id.PLMN(); network != "" && (Cell{PLMN: network}).Validate() != nil {
				t.Errorf("names the network %q", network)
			}
		}
		if _, err := ParsePLMN(text); err == nil && strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' }) {
			t.Error("taken for a PLMN")
		}
		var area, again Area
		if json.Unmarshal([]byte(text), &area) == nil {
			if written, _ := json.Marshal(area); json.Unmarshal(written, &again) != nil || again != area {
				t.Errorf("the area %v comes back as %v", area, again)
			}
		}
	})
}

func FuzzUpdate(f *testing.F) {
	f.Add(`{"areas":[1],"mbs_areas":null,"bad":["01"],"cell":{"plmn":"00101","tac":1,"id":2},"position":{"lat":1,"lon":2}}`)
	f.Fuzz(func(t *testing.T, text string) {
		u, err := readUpdate(text)
		if err != nil {
			return
		}
		written, _ := json.Marshal(u)
		if again, err := readUpdate(string(written)); err != nil || !reflect.DeepEqual(again, u) {
			t.Errorf("written as %s, and read as %+v, %v", written, again, err)
		}
	})
}
