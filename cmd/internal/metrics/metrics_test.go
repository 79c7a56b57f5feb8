package metrics

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/test/testenv"
)

func render(s api.Status) string {
	var text strings.Builder
	write(&text, s)
	return text.String()
}

func TestValues(t *testing.T) {
	text := render(api.Status{
		Users: []api.User{
			{User: "sip:alice@example.org", Registration: api.Registration{State: api.Registered}},
			{User: "a\"b\\c\nd\xff", Registration: api.Registration{State: api.RegistrationFailed}},
		},
		Bearers:  []api.Bearer{{Reported: api.Listening}, {Reported: api.Listening}, {Reported: api.ReportedNone}},
		Warnings: []api.Warning{{Code: "twice"}, {Code: "twice"}},
		Subchannels: []api.Subchannel{
			{Interface: "wwan0", Address: netip.MustParseAddrPort("[ff3e::1]:6000"), Packets: 12345678901, Lost: 3, Dropped: 2, JitterMS: 1.5},
		},
	})
	const subchannel = `{interface="wwan0",address="[ff3e::1]:6000"}`
	for _, want := range []string{
		"# TYPE mcpttd_packets_total counter",
		"# TYPE mcpttd_registered gauge",
		`mcpttd_registered{user="sip:alice@example.org"} 1`,
		`mcpttd_registered{user="a\"b\\c\nd` + "\ufffd" + `"} 0`,
		`mcpttd_registration_state{user="sip:alice@example.org",state="registered"} 1`,
		`mcpttd_bearers{reported="listening"} 2`,
		`mcpttd_bearers{reported="not-listening"} 0`,
		`mcpttd_warnings{code="twice"} 2`,
		"mcpttd_subchannel_packets_total" + subchannel + " 12345678901",
		"mcpttd_subchannel_lost_packets_total" + subchannel + " 3",
		"mcpttd_subchannel_dropped_packets_total" + subchannel + " 2",
		"mcpttd_subchannel_jitter_seconds" + subchannel + " 0.0015",
	} {
		if !slices.Contains(strings.Split(text, "\n"), want) {
			t.Errorf("no line %s", want)
		}
	}
}

func TestSeriesAreUnique(t *testing.T) {
	one := api.Subchannel{Interface: "lo", Address: netip.MustParseAddrPort("239.1.1.2:6000"), Joined: true, Packets: 2}
	text := render(api.Status{Subchannels: []api.Subchannel{one, one}, Calls: []api.CallStatus{{Call: api.CallEstablished, Emergency: true}}})
	seen := map[string]bool{}
	for line := range strings.Lines(text) {
		series := line[:strings.LastIndex(line, " ")]
		if seen[series] {
			t.Errorf("%s occurs twice", series)
		}
		seen[series] = true
	}
	for _, want := range []string{`packets_total{interface="lo",address="239.1.1.2:6000"} 4`, `mcpttd_calls{state="established"} 1`, "mcpttd_emergency_calls 1"} {
		if !strings.Contains(text, want) {
			t.Errorf("no %s", want)
		}
	}
}

func TestEveryCounterIsExported(t *testing.T) {
	for field := range reflect.TypeFor[api.Counters]().Fields() {
		var s api.Status
		reflect.ValueOf(&s.Counters).Elem().FieldByIndex(field.Index).SetUint(4711)
		if n := strings.Count(render(s), " 4711\n"); n != 1 {
			t.Errorf("%s is in %d metrics", field.Name, n)
		}
	}
}

func TestReferenceNamesEveryMetric(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "metrics.md"))
	if err != nil {
		t.Fatal(err)
	}
	names := func(text string) []string {
		return slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(`mcpttd_\w+`).FindAllString(text, -1))))
	}
	if documented, served := names(string(page)), names(render(api.Status{})); !slices.Equal(documented, served) {
		t.Errorf("documented: %v\nserved: %v", documented, served)
	}
}

func TestServe(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	failures := make(chan error, 1)
	source := func(context.Context) (api.Status, error) { return api.Status{Version: "9"}, <-failures }
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- Serve(ctx, listener, source, slog.New(slog.DiscardHandler)) }()

	expect := func(method, path string, code int, want string) {
		t.Helper()
		request, _ := http.NewRequestWithContext(ctx, method, "http://"+listener.Addr().String()+path, nil)
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if body, _ := io.ReadAll(response.Body); response.StatusCode != code || !strings.Contains(string(body), want) {
			t.Errorf("%s %s: %s: %s", method, path, response.Status, body)
		}
	}
	for range 2 * maxConnections {
		failures <- nil
		expect("GET", "/metrics", 200, `mcpttd_build_info{version="9"} 1`)
	}
	failures <- errors.New("stopping")
	expect("GET", "/metrics", 503, "stopping")
	expect("POST", "/metrics", 405, "")
	expect("GET", "/debug/pprof/", 404, "")

	cancel()
	if err := <-ended; err != nil {
		t.Error(err)
	}
}
