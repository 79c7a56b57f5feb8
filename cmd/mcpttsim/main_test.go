package main

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"mcpttd/cmd/internal/cli/clitest"
	"mcpttd/cmd/internal/version"
)

type result struct {
	code           int
	stdout, stderr string
}

// output may be read while it is written.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
	// onLine, if not nil, sees each write.
	onLine func(string)
}

func (o *output) Write(p []byte) (int, error) {
	if o.onLine != nil {
		o.onLine(string(p))
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func sim(t *testing.T, args ...string) result { return simWatched(t.Context(), nil, args...) }

func simWatched(ctx context.Context, onLine func(string), args ...string) result {
	stdout, stderr := &output{onLine: onLine}, new(output)
	code := run(ctx, args, streams{stdout, stderr})
	return result{code, stdout.String(), stderr.String()}
}

// want checks the exit status, and that the patterns match in order.
func (r result) want(t *testing.T, code int, patterns ...string) {
	t.Helper()
	text := r.stdout + r.stderr
	if r.code != code {
		t.Fatalf("exit status %d, want %d:\n%s", r.code, code, text)
	}
	rest := text
	for _, pattern := range patterns {
		at := regexp.MustCompile(pattern).FindStringIndex(rest)
		if at == nil {
			t.Fatalf("%q is missing, or out of order:\n%s", pattern, text)
		}
		rest = rest[at[1]:]
	}
}

// together runs subtests all at once. They mostly wait, so the limit of
// t.Parallel to the number of CPUs would only slow them.
func together(t *testing.T, tests map[string]func(*testing.T)) {
	t.Parallel()
	var running sync.WaitGroup
	for name, test := range tests {
		running.Go(func() { t.Run(name, test) })
	}
	running.Wait()
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// preamble leaves the users listening to the group fire on the bearer city.
const preamble = `
[[bearer]]
name = "city"
id = "00000199f907"
areas = [1]
[[group]]
name = "fire"
[[step]]
radio.areas = [1]
[[step]]
announce = ["city"]
expect = ["listening city"]
[[step]]
join = "fire"
[[step]]
map = { group = "fire", bearer = "city" }
expect = ["listening city fire", "broadcast fire"]
`

func TestBuiltInScenarios(t *testing.T) {
	const passed = `\nPassed: `
	shown := map[string][]string{
		"lte-call":     {`media only`, `"listening extra police" -> the server stops`, `cancels city`, `police: \d+ speech`},
		"5g-multicast": {`"ue-session-join nr fire"`, `Floor Idle`, `"deleting nr"`, ` 0 by unicast`},
		"suspension":   {`"suspending city", with \[00000299f907\] -> the server resumes`, `"not-suspending city" -> the server stops`, `messages` + passed},
		"5g-to-lte":    {`"listening nr fire"`, `"listening lte fire"`, `"listening nr fire"`, `gap at the loss`, `gap at the loss`},
		"paging":       {`is paged for fire`, `city is inactive`, `messages` + passed},
		"protected":    {`MSCCK 50000001`, `MuSiK 60000002`, `MSCCK 50000003`, `MuSiK 60000004`, ` 0 by unicast \(repeats: 0\); 4 of 4 floor messages` + passed},
		"notify":       {`notified of fire: emergency, changed by sip:bob\S+, call ongoing`, `notified of fire: no call`},
		"silent-loss":  {`loses 30%`, `resumes unicast`, `stops unicast`, `blocks`, `refuses a message: 403`, `resumes unicast`, `lost on the air`, `gap at the loss`},
		"group-call":   {`number 1 in the queue`, `Floor Revoke`, `declares an emergency`, `cancels the emergency`, `de-affiliates`, `reached the server`},
		"chat":         {`number \d in the queue`, `ends the call`, `is in the call`, `75 packets spoken into the app, of which 75 reached`},
		"drive":        {`area 1, at 47\.`, `announces market`, `area 2, at 4`, `announces harbour`, `emergency, answers "where"`},
	}
	tests := map[string]func(*testing.T){"demo": testDemo, "demo beside another": testDemo}
	for _, name := range builtInNames() {
		if name != "demo" && name != "outside-app" { // TestCalls has an app for that
			tests[name] = func(t *testing.T) {
				if shown[name] == nil {
					t.Error("nothing is expected of this scenario")
				}
				sim(t, "run", name, "--bench").want(t, 0, shown[name]...)
			}
		}
	}
	together(t, tests)
}

func testDemo(t *testing.T) {
	recording := filepath.Join(t.TempDir(), "call.awb")
	r := sim(t, "demo", "--record", recording)
	r.want(t, 0, `enters the coverage`, `stops unicast`, `loses city`, `resumes unicast`, `stops unicast`, `Floor Idle`,
		`alice speaks`, `189 packets spoken into the app, of which 189 reached`, `Passed`)
	found := regexp.MustCompile(`(?s)(\d+) speech packets, (\d+) by broadcast, (\d+) by unicast.*loss: (\d+) packets`).FindStringSubmatch(r.stdout)
	var n [4]int
	for i := range n {
		if found != nil {
			n[i], _ = strconv.Atoi(found[i+1])
		}
	}
	if sent, broadcast, unicast, gap := n[0], n[1], n[2], n[3]; broadcast == 0 || unicast == 0 || sent != broadcast+unicast+gap {
		t.Errorf("the packets do not add up:\n%s", r.stdout)
	}
	said, heard, empty := readSpeech(t, "internal/scenario/speech/call.awb"), readSpeech(t, recording), 0
	for i, frame := range heard {
		if len(frame.Bits) == 0 {
			empty++
		} else if !bytes.Equal(frame.Bits, said[i%len(said)].Bits) {
			t.Fatalf("frame %d of the recording is not what was said", i)
		}
	}
	if len(heard) != n[0] || empty != n[3] {
		t.Errorf("the recording has %d frames, of which %d are empty:\n%s", len(heard), empty, r.stdout)
	}
	lines := strings.Split(strings.TrimSpace(r.stdout), "\n")
	for _, line := range lines {
		if len(line) >= 100 {
			t.Errorf("too wide: %s", line)
		}
	}
	if len(lines) > 40 || r.stderr != "" {
		t.Errorf("%d lines, and on standard error %q", len(lines), r.stderr)
	}
}

func TestSteps(t *testing.T) {
	play := func(text string, flags []string, code int, patterns ...string) func(*testing.T) {
		return func(t *testing.T) {
			args := append([]string{"run", "--bench", writeFile(t, "s.toml", text)}, flags...)
			sim(t, args...).want(t, code, patterns...)
		}
	}
	with := func(key string) string {
		return strings.Replace(preamble, "areas = [1]\n", "areas = [1]\n"+key+"\n", 1)
	}
	together(t, map[string]func(*testing.T){
		"many users": play(preamble+`
			[[step]]
			talk.group = "fire"
			[[step]]
			radio.areas = []
			expect = ["not-listening city fire"]
			[[step]]
			release = "fire"`, []string{"--users", "24", "--quiet"}, 0, `^\nfire: `, `48 floor`, `longest of 24 gaps`),
		"some users": play("[bench]\nusers = 2\n"+preamble+`
			[[step]]
			cancel = ["city"]
			users = [2]
			expect = ["not-listening city"]
			`+shortTalk, nil, 0, `user2 reports "not-listening city"`, `4 of 4 floor`),
		"no such user":  play(preamble+"users = [2]", nil, 1, `s.toml:15: step\[4\]: there is no user 2`),
		"draft coding":  play(with("coding = 'draft'")+shortTalk, nil, 0, ` 0 by unicast`),
		"draft padding": play(with("coding = 'draft-padding'")+shortTalk, nil, 0, ` 0 by unicast`),
		"default MuSiK": play(preamble+"[[step]]\nmusik.system = 'mbs'\n"+shortTalk, nil, 0, `as the default`, ` 0 by unicast`, `2 of 2 floor`),
		"notifications under a MuSiK": play(preamble+"[[step]]\nmusik = {}\n"+strings.Repeat(`
			[[step]]
			notify = { group = "fire", bearer = "city", status = "imminent-peril" }
			expect = ["notify fire"]
			never = ["not-listening city"]
			`, 3)+shortTalk, nil, 0, `notified of fire: imminent-peril`, ` 0 by unicast`),
		"unmap in mid-speech": play(preamble+`
			[[step]]
			talk.group = "fire"
			wait = "100ms"
			[[step]]
			unmap = "fire"
			[[step]]
			release = "fire"`, nil, 0, `2 of 2 floor`),
		"a report that does not come": play(with("max_cid = 15"), []string{"--timeout", "3s"}, 1,
			`s.toml:11: step\[2\]: "listening city" did not come for alice within 3s; the daemon says of city: needs-rohc`),
		"a report that should not": play(preamble+`never = ["listening city fire"]`, nil, 1, `"listening city fire" came for alice, and never should`),
		"a second Map":             play(preamble+"[[step]]\nmap = { group = 'fire', bearer = 'city' }", nil, 1, `fire is on city already`),
		"escapes": play("title = \"a\\u001b[2Jb\"\n[[step]]\nsay = \"c\\u009b\\nd\"", nil, 0,
			regexp.QuoteMeta(`a\x1b[2Jb`), regexp.QuoteMeta(`c\u009b\nd`)),
	})
}

func TestCommandLine(t *testing.T) {
	const rest = "[[user]]\nmcptt_id = 'sip:a@b'\npublic_id = 'sip:a@b'\n[radio]\nbackend = 'sim'\n"
	const proxy = "[sip]\nproxy = '127.0.0.1:5070'\n"
	for _, c := range []struct {
		args    []string
		code    int
		pattern string
	}{
		{[]string{"--version"}, 0, "^mcpttsim " + regexp.QuoteMeta(version.String()) + "\n$"},
		{[]string{"--help"}, 0, `Commands:`},
		{[]string{"help", "run"}, 0, `--bench`},
		{[]string{"keys", "-h"}, 0, `--seed`},
		{[]string{"scenarios"}, 0, `(?m)^suspension +An LTE bearer`},
		{nil, 2, `no command given`},
		{[]string{"fly\x1b"}, 2, `"fly\\x1b" is not a command`},
		{[]string{"demo", "now"}, 2, `demo does not expect "now"`},
		{[]string{"run"}, 2, `run needs SCENARIO`},
		{[]string{"run", "paging", "--fast"}, 2, `-fast`},
		{[]string{"run", "--bench", "nothing"}, 2, `"nothing" is not one of .*paging`},
		{[]string{"run", "--bench", filepath.Join(t.TempDir(), "none.toml")}, 2, `no such file`},
		{[]string{"run", "--bench", writeFile(t, "s.toml", "[[step]]\njoin = 'x'")}, 2, `s.toml:2: step\[1\].join: there is no \[\[group\]\]`},
		{[]string{"run", "--bench", "--socket", "s", "paging"}, 2, `takes no --config`},
		{[]string{"run", "--users", "2", "paging"}, 2, `need --bench`},
		{[]string{"run", "--bench", "--ipv6", "paging"}, 2, `--ipv6 needs --interface`},
		{[]string{"run", "--bench", "--ipv6", "--interface", "lo", "paging"}, 1, `does not work on loopback`},
		{[]string{"run", "--bench", "--interface", "absent0", "paging"}, 1, `no interface "absent0"`},
		{[]string{"run", "paging", "--config", writeFile(t, "d.toml", proxy+rest+"interface = 'absent0'")}, 2, `stays on loopback unless --interface`},
		{[]string{"run", "paging", "--config", writeFile(t, "d.toml", "[sip]\nmode = 'app'\n"+rest+"interface = 'lo'")}, 2, `needs sip.mode "own"`},
		{[]string{"run", "paging", "--timeout", "100ms", "--listen", "127.0.0.1:0", "--daemon", ":0", "--socket", filepath.Join(t.TempDir(), "s")}, 1, `start the daemon first`},
		{[]string{"keys", "sip:a@b"}, 2, `needs --write`},
		{[]string{"keys", "--write", t.TempDir(), "alice"}, 2, `the MCPTT ID`},
	} {
		sim(t, c.args...).want(t, c.code, c.pattern)
	}
}

func TestGenerated(t *testing.T) { clitest.CheckGenerated(t, program.Describe(streams{}), "1") }

func TestWrittenScenariosLoadAndAreNotOverwritten(t *testing.T) {
	dir := t.TempDir()
	sim(t, "scenarios", "--write", dir).want(t, 0)
	for _, name := range builtInNames() {
		if _, err := load(filepath.Join(dir, name+".toml")); err != nil {
			t.Error(err)
		}
	}
	sim(t, "scenarios", "--write", dir).want(t, 1, `exists`)
}
