package at

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttd/test/modem"
)

const patience = 30 * time.Second

func open(t *testing.T, path string) (*Port, <-chan string) {
	heard := make(chan string, 100)
	p := NewPort(path, func(line string) { heard <- line })
	t.Cleanup(p.Close)
	return p, heard
}

func TestReplies(t *testing.T) {
	m := modem.New()
	p, heard := open(t, m.NewSpare(t).Path)
	for _, c := range []struct {
		reply, lines []string
		err          string
	}{
		{[]string{"+A: 1", "RING", "OK"}, []string{"+A: 1", "RING"}, ""},
		{[]string{"ERROR"}, nil, "the modem refused"},
		{[]string{"+CME ERROR: 30"}, nil, "the modem refused (+CME ERROR 30)"},
		{[]string{"+CME ERROR: " + modem.Key}, nil, "the modem refused"},
		{[]string{strings.Repeat("x", maxLine+1), "OK"}, []string{strings.Repeat("x", maxLine-1), "x"}, ""},
	} {
		m.Override("+A", c.reply...)
		lines, err := p.Command(t.Context(), "+A", patience)
		if !slices.Equal(lines, c.lines) || (err == nil) != (c.err == "") || err != nil && (err.Error() != c.err || !errors.Is(err, ErrRefused)) {
			t.Errorf("%.40q: got %.40q, %v", c.reply, lines, err)
		}
	}
	m.Tell("+B: 1")
	if line := <-heard; line != "+B: 1" {
		t.Errorf("heard %q", line)
	}
}

func TestALateResultIsNotTakenForTheNext(t *testing.T) {
	m := modem.New()
	p, _ := open(t, m.NewSpare(t).Path)
	if _, err := p.Command(t.Context(), Ping, patience); err != nil {
		t.Fatal(err)
	}
	m.Override("+SLOW")
	if _, err := p.Command(t.Context(), "+SLOW", 100*time.Millisecond); !errors.Is(err, ErrTimeout) {
		t.Fatalf("got %v", err)
	}
	m.Tell("OK")
	if _, err := p.Command(t.Context(), "+UNKNOWN", patience); !errors.Is(err, ErrRefused) {
		t.Errorf("a command that the modem refuses gives %v", err)
	}
}

func TestAReplyWithoutEnd(t *testing.T) {
	m := modem.New()
	p := NewPort(m.NewSpare(t).Path, func(string) {})
	defer p.Close()
	m.Override("+A", slices.Repeat([]string{strings.Repeat("x", 1024)}, maxReply/1024+1)...)
	if _, err := p.Command(t.Context(), "+A", patience); err == nil || !strings.Contains(err.Error(), "without end") {
		t.Errorf("got %v", err)
	}
}

func TestPortsThatCannotBeUsed(t *testing.T) {
	file, taken := filepath.Join(t.TempDir(), "file"), modem.New().NewSpare(t).Path
	holder, _ := open(t, taken)
	if _, err := holder.Command(t.Context(), Ping, patience); errors.Join(err, os.WriteFile(file, nil, 0o600)) != nil {
		t.Fatal("cannot set the ports up")
	}
	for path, want := range map[string]string{file + "-not": "does not exist", file: "is not a serial port", taken: "is in use"} {
		p, _ := open(t, path)
		if _, err := p.Command(t.Context(), Ping, patience); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
		if err := CheckPort(path); (err == nil) != (path == taken) {
			t.Errorf("CheckPort(%s): %v", path, err)
		}
	}
}
