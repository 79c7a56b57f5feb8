package main

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/cmd/internal/amr"
)

const shortTalk = "[[step]]\ntalk = { group = 'fire', for = '200ms' }\n"

// withoutApp is the preamble of a scenario that plays no app.
var withoutApp, _, _ = strings.Cut(preamble, "[[step]]\njoin")

func (r result) json(t *testing.T, code int) (got jsonResult) {
	t.Helper()
	r.want(t, code)
	if err := json.Unmarshal([]byte(r.stdout), &got); err != nil {
		t.Fatalf("%v in %s", err, r.stdout)
	}
	return got
}

func TestVerdict(t *testing.T) {
	play := func(text, wrong string, patterns ...string) func(*testing.T) {
		return func(t *testing.T) {
			r := sim(t, "run", "--bench", writeFile(t, "s.toml", text))
			r.want(t, 0, patterns...)
			if strings.Contains(r.stdout, wrong) {
				t.Errorf("%q is in:\n%s", wrong, r.stdout)
			}
		}
	}
	together(t, map[string]func(*testing.T){
		"its own app":                     play(preamble+shortTalk, "Not checked", `Passed: 5 steps ran, and 3 expected events came`, `\nChecked: .* in fire`),
		"no speech":                       play(preamble, "Checked:", `Not checked: speech`),
		"no app":                          play(withoutApp+shortTalk, "Checked:", `no app of the simulator`, `1 expected event came`, `Not checked: .* in fire`),
		"an outside app that gets a part": testOutsideAppGetsAPart,
	})
}

// The app uses join, so it gets nothing while the group is on no bearer.
func testOutsideAppGetsAPart(t *testing.T) {
	d := startDaemon(t, "register = false", "")
	app := d.dial(t)
	if _, err := app.Join(t.Context(), api.Join{Group: "sip:fire@mcx.example.org", Session: "sip:fire-call@mcx.example.org"}); err != nil {
		t.Fatal(err)
	}
	drain(t, app, func(api.Event) {})
	file := writeFile(t, "s.toml", withoutApp+shortTalk+
		"[[step]]\nmap = { group = 'fire', bearer = 'city' }\nexpect = ['listening city fire']\n"+shortTalk)
	got := sim(t, "run", "--config", d.config, "--json", file).json(t, 0)
	if len(got.Groups) != 1 || got.Groups[0].Checked != nil || len(got.Groups[0].Unchecked) != 1 {
		t.Fatalf("%+v", got)
	}
	if g, sent := got.Groups[0], got.Groups[0].Unchecked[0]; sent.Broadcast == 0 || sent.Neither == 0 || sent.Broadcast+sent.Neither != g.Packets {
		t.Errorf("%+v", g)
	}
	sim(t, "run", "--config", d.config, file).want(t, 0, `outside app of sip:dana\S+ was sent [1-9]\d* by broadcast, 0 by unicast and [1-9]\d* by neither`, `Not checked`)
}

func (r running) dial(t *testing.T) *api.Client {
	app, err := api.Dial(t.Context(), r.socket)
	if err != nil {
		t.Fatal(err)
	}
	return app
}

// drain hands an app's events to take until the test ends, and then closes the app.
func drain(t *testing.T, app *api.Client, take func(api.Event)) {
	done := make(chan struct{})
	t.Cleanup(func() { app.Close(); <-done })
	go func() {
		defer close(done)
		for {
			event, err := app.Receive(context.Background())
			if err != nil {
				return
			}
			take(event)
		}
	}()
}

func TestJSON(t *testing.T) {
	t.Parallel()
	r := sim(t, "run", "--bench", "--json", writeFile(t, "s.toml", preamble+shortTalk))
	got := r.json(t, 0)
	if !got.Passed || got.Steps != 5 || len(got.Groups) != 1 || !strings.Contains(r.stderr, "Floor Idle") {
		t.Fatalf("%+v, and on standard error:\n%s", got, r.stderr)
	}
	if g := got.Groups[0]; g.Checked == nil || g.Checked.Broadcast != g.Packets {
		t.Errorf("%s", r.stdout)
	}
	got = sim(t, "run", "--bench", "--json", writeFile(t, "s.toml", preamble+`never = ["listening city fire"]`)).json(t, 1)
	if got.Passed || got.Steps != 3 || len(got.Faults) != 1 || !strings.Contains(got.Faults[0], "never should") {
		t.Errorf("%+v", got)
	}
}

func readSpeech(t *testing.T, path string) []amr.Frame {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	_, frames, err := amr.ReadAll(file)
	if err != nil {
		t.Fatal(err)
	}
	return frames
}

func TestNamedSpeechIsRecorded(t *testing.T) {
	t.Parallel()
	// The octets are no UTF-8, and have a CR LF: read as text, they would change.
	speech := writeFile(t, "in.awb", "#!AMR-WB\n\x4c\xff\xfe\r\n\x00\x4cabcde")
	recording := filepath.Join(t.TempDir(), "out.awb")
	file := writeFile(t, "s.toml", preamble+"[[step]]\ntalk = { group = 'fire', for = '200ms', speech = '"+speech+"' }")
	got := sim(t, "run", "--bench", "--json", "--record", recording, file).json(t, 0)
	said, heard := readSpeech(t, speech), readSpeech(t, recording)
	if len(heard) != got.Groups[0].Packets {
		t.Errorf("%d frames are recorded of %d", len(heard), got.Groups[0].Packets)
	}
	for i, frame := range heard {
		if string(frame.Bits) != string(said[i%2].Bits) {
			t.Fatalf("frame %d is %q", i, frame.Bits)
		}
	}
	sim(t, "demo", "--record", filepath.Join(recording, "x.awb")).want(t, 2, `not a directory`)
}
