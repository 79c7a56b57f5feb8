package tomlfile

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

type step struct {
	At    Duration `toml:"at"`
	Areas []uint16 `toml:"areas"`
	Parts []struct {
		Level *float64 `toml:"level"`
	} `toml:"part"`
}

type sample struct {
	Name  string `toml:"name"`
	Radio struct {
		On    bool           `toml:"on"`
		Names map[string]int `toml:"names"`
	} `toml:"radio"`
	Steps []step `toml:"step"`
}

func TestDecodeKeepsDefaults(t *testing.T) {
	got := sample{Name: "default"}
	_, err := Decode("f", []byte("step = [{at = '1.5s', areas = [1, 0x10]}]\nradio.names.a = 1"), &got)
	want := sample{Name: "default", Steps: []step{{At: Duration{1500 * time.Millisecond}, Areas: []uint16{1, 16}}}}
	want.Radio.Names = map[string]int{"a": 1}
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func TestWhatIsUnambiguousIsRead(t *testing.T) {
	for loose, strict := range map[string]string{
		"radio.names = {a = '4', b = '0xA1', c = ' -7 ', d = 4.0, e = '0Xa1'}": "radio.names = {a = 4, b = 161, c = -7, d = 4, e = 161}",
		"radio.on = 'True'":                   "radio.on = true",
		"name = 310260":                       "name = '310260'",
		"step = [{areas = '7'}]":              "step = [{areas = [7]}]",
		"step = [{at = '1.5 S'}]":             "step = [{at = '1500ms'}]",
		"[[step]]\npart = [{level = '-1.5'}]": "[[step]]\n[[step.part]]\nlevel = -1.5",
	} {
		var got, want sample
		_, looseErr := Decode("f", []byte(loose), &got)
		_, strictErr := Decode("f", []byte(strict), &want)
		if diff := cmp.Diff(want, got); looseErr != nil || strictErr != nil || diff != "" || cmp.Equal(got, sample{}) {
			t.Error(loose, looseErr, strictErr, diff)
		}
	}
	if got, err := Choose("TCP", "udp", "tcp"); got != "tcp" || err != nil {
		t.Error(got, err)
	}
}

func TestErrorsNameLineAndKey(t *testing.T) {
	for text, want := range map[string]string{
		"\nnmae = 'x'":                     "f:2: nmae: unknown key; known here: name, radio, step",
		"Name = 'x'":                       "f:1: Name: unknown key",
		"[raido]\non = true\n[radio]\nx=1": "f:1: raido: unknown key; known here: name, radio, step\nf:4: radio.x: unknown key",
		"name =\u00a0'x'":                  "f:1: name: unexpected character U+00A0",
		"name = “x”":                       "f:1: name: unexpected character U+201C",
		"name = 0x5":                       "f:1: name: expected text in quotes, not a whole number",
		"name = 2026-01-01":                "f:1: name: expected text in quotes, not a date",
		"name.first = 'x'":                 "f:1: name: expected text in quotes, not a table",
		"radio = 1":                        "f:1: radio: expected a table, not a whole number",
		"[radio]\non = 'yes'":              "f:2: radio.on: expected true or false, not text in quotes",
		"[radio]\n\n# c\non = yes":         "f:4: radio.on: ",
		"[radio]\non = true\non = false":   "f:3: radio.on: ",
		"[radio]\n[radio]":                 "f:2: radio: ",
		"[[radio]]":                        "f:1: radio: there is only one",
		"[step]":                           "f:1: step: there may be several",
		"[step.part]":                      "f:1: step: there may be several",
		"[[step]]\n[[step]]\nat = 2":       "f:3: step[2].at: expected a time with its unit",
		"name = lo":                        "f:1: name: unexpected character U+006C 'l' at start of value: text needs quotes",
		"[[step]]\n[[step]]\nat = 'soon'":  `f:3: step[2].at: "soon" is not a time`,
		"[[step]]\nareas = {}":             "f:2: step[1].areas: expected a list in brackets",
		"radio.names.tac = 00A1":           "f:1: radio.names.tac: 00A1 is not a value: write 0x00A1 for a number in hex",
		"radio.names.tac = A1 # c":         "f:1: radio.names.tac: A1 is not a value: write 0xA1",
		"radio.names.tac = 0XA1":           "f:1: radio.names.tac: 0XA1 is not a value: write 0xA1",
		"radio.names = {a = 1A2B}":         "f:1: radio.names: 1A2B is not a value: write 0x1A2B",
		"name = 00101":                     `f:1: name: 00101 is not a value: write 0x00101 for a number in hex, 101 for a decimal one, or "00101" for text`,
		"radio.names.tac = '00A1'":         "f:1: radio.names.tac: expected a whole number: write 0x00A1",
		"radio.names.tac = '0010'":         "f:1: radio.names.tac: expected a whole number: write 0x0010 for a number in hex, 10 for",
		"radio.names.tac = 1E5":            "f:1: radio.names.tac: expected a whole number: write 0x1E5",
		"radio.names.tac = 1.5":            "f:1: radio.names.tac: expected a whole number, not a number",
		"[[step]]\nareas = ['70000']":      "f:2: step[1].areas[1]: 70000 is not from 0 to 65535",
		"[[step]]\nareas = [\n1,\n'x']":    "f:4: step[1].areas[2]: expected a whole number",
		"[[step]]\nareas = [1,\n65536]":    "f:3: step[1].areas[2]: 65536 is not from 0 to 65535",
		"[[step]]\nareas = [-1]":           "f:2: step[1].areas[1]: -1 is not from 0 to 65535",
		"[[step]]\nareas = [1,\n2 3]":      "f:3: step[1].areas: ",
		"step = [{},\n{at = true}]":        "f:2: step[2].at: expected a time",
		"name = 'a'\n# caf\xe9":            "f:2: the line is not UTF-8",
		"\"\\u001b[2J\" = 1":               `f:1: \x1b[2J: unknown key`,

		"[[step]]\n[[step.part]]\n[[step]]\n[[step.part]]\nlevel = 'x'": "f:5: step[2].part[1].level: expected a number",
	} {
		_, err := Decode("f", []byte(text), new(sample))
		if _, ok := errors.AsType[*Error](err); !ok || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestErrorfFindsTheNearestLine(t *testing.T) {
	document, err := Decode("f", []byte("\n[radio.names]\n[radio]\n[[step]]\n[[step]]\nareas = [1,\n2]"), new(sample))
	if err != nil {
		t.Fatal(err)
	}
	for key, line := range map[string]int{"name": 1, "radio.on": 3, "step[1].at": 4, "step[2].at": 5, "step[2].areas": 6, "step[2].areas[2]": 7} {
		if got, _ := errors.AsType[*Error](document.Errorf(key, "wrong")); got.Line != line || got.Key != key {
			t.Errorf("%s: got %v, want line %d", key, got, line)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("name = 'x'\n[radio]\non = true\nnames = {a = 1}\n[[step]]\nat = '1s'\nareas = [1]\n[[step.part]]\nlevel = 1"))
	f.Add([]byte("\ufeffstep = [{at = 1}]\r\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		_, err := Decode("f", text, new(sample))
		if err == nil {
			return
		}
		fault, ok := errors.AsType[*Error](err)
		if !ok || fault.Line < 1 || fault.Line > len(text)+1 || strings.ContainsAny(fault.Error(), "\x1b\r\n") {
			t.Errorf("got %q", err)
		}
	})
}
