package daemon

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"mcpttd/api"
	"mcpttd/cmd/internal/config"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func configure(t *testing.T, folder, more string) *config.Config {
	t.Helper()
	cfg, err := config.Parse(filepath.Join(folder, "unwritten.toml"), []byte(`
		sip.mode = "app"
		user = [{mcptt_id = "sip:alice@mcx.example.org", public_id = "sip:alice@ims.example.org"}]
		radio = {backend = "external", interface = "lo"}
		store.path = "state.db"
		api.socket = "api.sock"
		`+more))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

var quiet = slog.New(slog.DiscardHandler)

func TestRunInsideAnotherProgram(t *testing.T) {
	cfg := configure(t, t.TempDir(), `metrics.listen = "127.0.0.1:0"`)
	for range 2 { // the second run finds all given back
		ctx, cancel := context.WithCancel(t.Context())
		var status api.Status
		err := Run(ctx, cfg, Options{Log: quiet, Ready: func() {
			defer cancel()
			if app, err := api.Dial(ctx, cfg.Socket); err == nil {
				status, _ = app.Status(ctx, "")
				app.Close()
			}
		}})
		if err != nil || status.Radio.Backend != "external" || len(status.Users) != 1 {
			t.Fatalf("got %+v, %v", status, err)
		}
	}
}

func TestMetricsPortInUse(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	cfg := configure(t, t.TempDir(), fmt.Sprintf("metrics.listen = %q", taken.Addr()))
	if err := Run(t.Context(), cfg, Options{Log: quiet}); err == nil || !strings.HasPrefix(err.Error(), "metrics.listen: ") {
		t.Errorf("got %v", err)
	}
}

func TestStatusLine(t *testing.T) {
	got := statusLine(api.Status{
		Users:    []api.User{{Registration: api.Registration{State: api.Registered}}, {}},
		Bearers:  []api.Bearer{{Reported: api.Listening}, {}, {}},
		Sessions: []api.Session{{Handles: 1, Reported: api.Listening}, {Handles: 2}, {Reported: api.Listening}},
		Warnings: []api.Warning{{Code: "rp-filter", Message: "x\nSTOPPING=1"}},
	})
	const want = "Users ready: 1/2, bearers listened to: 1/3, calls on broadcast: 1/2; see mcpttctl status for rp-filter"
	if got != want {
		t.Errorf("got %q", got)
	}
}

func TestLogToTheJournal(t *testing.T) {
	for format, want := range map[config.LogFormat]string{
		config.LogText: "<4>level=WARN msg=\"a\\nb\"\n<6>level=INFO msg=ERROR\n",
		config.LogJSON: `<4>{"level":"WARN","msg":"a\nb"}` + "\n" + `<6>{"level":"INFO","msg":"ERROR"}` + "\n",
	} {
		out, err := os.Create(filepath.Join(t.TempDir(), "log"))
		if err != nil {
			t.Fatal(err)
		}
		defer out.Close()
		info, _ := out.Stat()
		stat := info.Sys().(*syscall.Stat_t)
		t.Setenv("JOURNAL_STREAM", fmt.Sprintf("%d:%d", stat.Dev, stat.Ino))
		log, flush := NewLog(out, format, slog.LevelInfo)
		log.Warn("a\nb")
		log.Info("ERROR")
		flush()
		if got, _ := os.ReadFile(out.Name()); string(got) != want {
			t.Errorf("got %q", got)
		}
	}
}

func TestLogNeverBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 30000
		reader, writer := io.Pipe()
		log, flush := NewLog(writer, config.LogText, slog.LevelInfo)
		for range lines {
			log.With("user", "alice").Info("kept")
		}
		flush() // nobody reads, and yet the exit comes

		go func() {
			flush()
			writer.Close()
		}()
		text, _ := io.ReadAll(reader)
		kept := strings.Count(string(text), "msg=kept user=alice\n")
		if !strings.HasSuffix(string(text), "\n") || len(text) > 2*maxQueuedLog+1000 || kept+dropped(string(text)) != lines {
			t.Errorf("%d lines were kept in %d octets, and %d are said to be dropped", kept, len(text), dropped(string(text)))
		}
	})
}

func dropped(log string) (sum int) {
	for _, rest := range strings.Split(log, " dropped=")[1:] {
		var n int
		_, _ = fmt.Sscan(rest, &n)
		sum += n
	}
	return sum
}
