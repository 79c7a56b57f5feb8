package main

import (
	"strings"
	"sync/atomic"
	"testing"

	"mcpttd/api"
)

// inGroup leaves the users affiliated to the prearranged group fire, and
// listening to the bearer city.
var inGroup = withoutApp + `
[[step]]
group_join = "fire"
expect = ["affiliated fire"]
`

// forgetting is a call whose withdrawal the network refuses with a status.
func forgetting(status string) string {
	return inGroup + `
		[[step]]
		talk.group = "fire"
		[[step]]
		map = { group = "fire", bearer = "city" }
		expect = ["listening city fire", "broadcast fire"]
		[[step]]
		forget = ` + status + `
		[[step]]
		radio.areas = []
		expect = ["registered", "not-listening city fire", "unicast fire"]
		wait = "200ms"
		[[step]]
		hang_up = "fire"
		expect = ["affiliated fire"]`
}

func TestCalls(t *testing.T) {
	play := func(users, text string, patterns ...string) func(*testing.T) {
		return func(t *testing.T) {
			sim(t, "run", "--bench", "--users", users, writeFile(t, "s.toml", text)).want(t, 0, patterns...)
		}
	}
	together(t, map[string]func(*testing.T){
		"all start the call at once": play("4", inGroup+`
			[[step]]
			press = { group = "fire", for = "200ms" }
			expect = ["granted fire"]`, `packets spoken into the app`),
		"one calls the others": play("3", inGroup+`
			[[step]]
			users = [2]
			press = { group = "fire", emergency = true }
			[[step]]
			expect = ["emergency-call fire"]
			wait = "200ms"
			[[step]]
			users = [2]
			cancel_emergency = "fire"
			[[step]]
			expect = ["normal-call fire"]`, `user2 declares an emergency`, `fire: [1-9]\d* speech packets`),
		"a late entry": play("1", withoutApp+`
			[[step]]
			talk.group = "fire"
			[[step]]
			group_join = "fire"
			expect = ["established fire", "taken fire"]
			wait = "200ms"
			[[step]]
			hang_up = "fire"`, ` [1-9]\d* by unicast`),
		"the proxy asks for a new registration": play("1", forgetting("504"), `refuses a message: 504`, `gap at the loss`),
		"the server has lost the user":          play("1", forgetting("404"), `refuses a message: 404 141`, `alice affiliates`),
		"octet-aligned speech, by UDP": func(t *testing.T) {
			d := startDaemon(t, "[calls]\ncodecs = ['AMR-WB/16000 octet-align=1']", server)
			sim(t, "run", "--config", d.config, "group-call").want(t, 0, `Checked: `)
			sim(t, "run", "--config", d.config, "group-call").want(t, 0, `Checked: `)
			d.wantTidy(t)
		},
		"a denied press fails the step": func(t *testing.T) {
			text := strings.Replace(inGroup, `name = "fire"`, "name = 'fire'\nqueue = 0", 1) + `
				[[step]]
				talk.group = "fire"
				expect = ["taken fire"]
				[[step]]
				press = { group = "fire", for = "1s" }
				[[step]]
				hang_up = "fire"`
			sim(t, "run", "--bench", writeFile(t, "s.toml", text)).want(t, 1, `not granted the floor of fire: another user has the floor`)
		},
		"an outside app": testOutsideApp,
	})
}

// server is not the simulator's own default.
const server = "server = 'sip:mcptt@mcx.example.org'"

func testOutsideApp(t *testing.T) {
	d := startDaemon(t, "register = false", server)
	app := d.dial(t)
	var frames, ended atomic.Int32
	callEnded := make(chan int, 2)
	drain(t, app, func(event api.Event) {
		if _, ok := event.(api.Frame); ok {
			frames.Add(1)
		} else if call, ok := event.(api.Call); ok && call.State == api.CallEnded && ended.Add(1) <= 2 {
			callEnded <- int(frames.Swap(0))
		}
	})
	if _, err := app.JoinGroup(t.Context(), api.GroupJoin{Group: "sip:fire@mcx.example.org"}); err != nil {
		t.Fatal(err)
	}
	// The daemon does not repeat its affiliation for the second run.
	again := writeFile(t, "s.toml", withoutApp+shortTalk+"wait = '1s'")
	for _, scenario := range []string{"outside-app", again} {
		got := sim(t, "run", "--config", d.config, "--json", scenario).json(t, 0).Groups[0]
		if heard := <-callEnded; got.Checked != nil || got.Unchecked[0].Neither != 0 || heard != got.Packets {
			t.Errorf("%s: the app has heard %d packets of %+v", scenario, heard, got)
		}
	}
}
