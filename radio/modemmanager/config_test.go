package modemmanager

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"mcpttd/radio"
	"mcpttd/radio/internal/mmbus"
)

func TestBadConfigurations(t *testing.T) {
	rule := func(r CellRule) Config { return Config{Cells: []CellRule{r}} }
	for want, config := range map[string]Config{
		`dialect: "acme" is neither`: {Dialect: "acme"},
		"at_port: there is nothing":  {Dialect: "none", ATPort: "/dev/ttyUSB3"},
		`at_port: "ttyUSB3" is not`:  {Dialect: "huawei", ATPort: "ttyUSB3"},
		"min_rsrp: 120 is not":       {MinRSRP: new(120.0)},
		"min_snr: NaN is not":        {MinSNR: new(math.NaN())},
		"cell rule 1: plmn":          rule(CellRule{Areas: []uint16{1}}),
		"cell rule 1: tac":           rule(CellRule{PLMN: "00101", TAC: new(uint32(1 << 24))}),
		"cell rule 1: cell":          rule(CellRule{PLMN: "00101", Cell: new(uint64(1 << 36))}),
		"cell rule 1: areas":         rule(CellRule{PLMN: "00101"}),
		"cell rule 1: mbs_areas":     rule(CellRule{PLMN: "00101", MBSAreas: []radio.Octets{""}}),
	} {
		_, err := New(config)
		if fault, ok := errors.AsType[*ConfigError](err); !ok || !strings.Contains(want, fault.Key) || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestUnknownSignalIsNotBad(t *testing.T) {
	both := Config{MinRSRP: new(-110.0), MinSNR: new(0.0)}
	for i, c := range []struct {
		config Config
		modem  mmbus.Modem
		want   radio.Quality
	}{
		{both, mmbus.Modem{}, ""},
		{Config{}, mmbus.Modem{RSRP: new(-140.0)}, ""},
		{both, mmbus.Modem{RSRP: new(-110.0)}, radio.Good},
		{both, mmbus.Modem{RSRP: new(-90.0), SNR: new(-1.0)}, radio.Bad},
		{both, mmbus.Modem{RSRP: new(-111.0), SNR: new(9.0)}, radio.Bad},
	} {
		if got := c.config.quality(c.modem); got != c.want {
			t.Errorf("case %d: got %q, want %q", i, got, c.want)
		}
	}
}

func TestAFixCountsOnlyWhileFixesArrive(t *testing.T) {
	var r receiver
	start := time.Now()
	old := mmbus.Modem{Fix: &mmbus.Fix{Lat: 1, UTC: "1"}}
	fresh := mmbus.Modem{Fix: &mmbus.Fix{Lat: 1, UTC: "2"}, FixInterval: 2 * time.Second}
	r.last = old.Fix // it was there when the modem was first seen
	for _, step := range []struct {
		modem mmbus.Modem
		after time.Duration
		known bool
	}{{old, 0, false}, {fresh, 0, true}, {fresh, 12 * time.Second, true}, {fresh, 13 * time.Second, false}, {mmbus.Modem{}, 0, false}} {
		if got := r.read(step.modem, start.Add(step.after)); (got != nil) != step.known || got != nil && !got.Time.Equal(start) {
			t.Errorf("%+v after %v gives %+v", step.modem.Fix, step.after, got)
		}
	}
}
