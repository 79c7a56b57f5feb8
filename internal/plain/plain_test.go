package plain

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestLine(t *testing.T) {
	for text, want := range map[string]string{
		`sip:Zoë "日本" \ x@example.org`: `sip:Zoë "日本" \ x@example.org`,
		"\x1b[2J\a":                    `\x1b[2J\a`,
		"a\r\nb\tc\x7f":                `a\r\nb\tc\x7f`,
		"\u009b31m":                    `\u009b31m`,
		"\x9b31m\xff":                  `\x9b31m\xff`,
		"abc\u202efed\u2028":           `abc\u202efed\u2028`,
	} {
		if got := Line(text); got != want {
			t.Errorf("Line(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestLines(t *testing.T) {
	if got, want := Lines("v=0\r\ns=\x1b]0;x\rover\n"), "v=0\ns=\\x1b]0;x\\rover\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzPlain(f *testing.F) {
	f.Add("\x1b[2J\u009b\x7f\u202e\U000e0001é\xff")
	f.Fuzz(func(t *testing.T, text string) {
		data, _ := json.Marshal(text)
		for _, out := range []string{Line(text), string(JSON(data))} {
			if !utf8.ValidString(out) || strings.ContainsFunc(out, func(r rune) bool { return !unicode.IsGraphic(r) }) {
				t.Errorf("%q is printed as %q", text, out)
			}
		}
		var back string
		if err := json.Unmarshal(JSON(data), &back); err != nil || back != string([]rune(text)) {
			t.Errorf("%q came back from JSON as %q, %v", text, back, err)
		}
	})
}

func TestReplaceAndCut(t *testing.T) {
	if got := Replace("a\r\nb\x1b\u202eé", '?'); got != "a??b??é" {
		t.Errorf("Replace gives %q", got)
	}
	for limit, want := range []string{"", "a", "a", "aé", "aé"} {
		if got := Cut("aé", limit); got != want {
			t.Errorf("Cut to %d octets gives %q, want %q", limit, got, want)
		}
	}
}
