package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mcpttd/radio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// sipp returns a SIPp that plays a scenario of testdata for a number of messages.
func sipp(t *testing.T, scenario, transport string, local netip.AddrPort, messages int, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), testenv.Peer(t, "sipp"), append([]string{
		"-sf", must(filepath.Abs("testdata/" + scenario + ".xml")), "-t", transport[:1] + "1", "-m", strconv.Itoa(messages),
		"-i", local.Addr().String(), "-p", fmt.Sprint(local.Port()), "-ci", local.Addr().String(), "-bind_local",
		"-nostdin", "-timeout", "120s", "-timeout_error",
	}, args...)...)
	cmd.Dir = t.TempDir()
	return cmd
}

func TestSIPpPlaysTheServer(t *testing.T) {
	t.Parallel()
	lte := [][]string{{"listening"}, {"listening s1"}, {"not-listening s1", "not-listening"}}
	multicast := [][]string{
		{"ue-session-join", "listening"}, {"ue-session-join s1", "listening s1"},
		{"deleting", "not-listening s1", "not-listening", "ue-session-leave s1", "ue-session-leave"},
	}
	for _, c := range []struct {
		transport string
		bearer    rig.Bearer
		// reports follow the announcement, the Map and the cancellation.
		reports [][]string
	}{{"udp", rig.LTE(1), lte}, {"tcp", rig.LTE(1), lte}, {"udp", rig.MBS(1, radio.Multicast), multicast}} {
		t.Run(string(c.bearer.System)+" on "+c.transport, func(t *testing.T) {
			t.Parallel()
			proxy, log, output := rig.FreeAddr(t), filepath.Join(t.TempDir(), "reports"), new(bytes.Buffer)
			server := sipp(t, "report", c.transport, proxy, len(slices.Concat(c.reports...)), "-trace_logs", "-log_file", log)
			server.Stdout, server.Stderr = output, output
			rig.Must(t, server.Start())
			s := newScene(t, rig.Config{Proxy: proxy.String(), SIP: fmt.Sprintf("register = false\ntransport = %q", c.transport)}, c.bearer)
			general := c.bearer.General.Addr
			send := func(what string) {
				client := sipp(t, string(c.bearer.System)+"-"+what, c.transport, rig.FreeAddr(t), 1,
					"-key", "general_ip", general.Addr().String(), "-key", "general_port", fmt.Sprint(general.Port()), s.SIP.String())
				if output, err := client.CombinedOutput(); err != nil {
					t.Fatalf("SIPp cannot %s: %v\n%s", what, err, output)
				}
			}

			send("announce")
			awaitLines(t, log, c.reports[0])
			s.air.KeepMapped(s.call)
			awaitLines(t, log, slices.Concat(c.reports[:2]...))
			s.await("path", "path", "broadcast")
			s.hears()
			send("cancel")
			awaitLines(t, log, slices.Concat(c.reports...))
			if err := server.Wait(); err != nil {
				t.Errorf("SIPp finds fault with a report: %v\n%s", err, output)
			}
		})
	}
}

func awaitLines(t *testing.T, path string, want []string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		text, _ := os.ReadFile(path) // it may not be there yet
		var got []string
		for line := range strings.Lines(string(text)) {
			got = append(got, strings.TrimSpace(line))
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("SIPp has logged %q, want %q", got, want)
		}
		return nil
	})
}
