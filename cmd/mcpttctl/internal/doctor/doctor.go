// Package doctor checks what the daemon needs from its configuration and its
// host, and gives the cure for each fault. It changes nothing, and needs no
// running daemon.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"strings"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/config"
)

// Result is the outcome of a check.
type Result string

// The results. Warn is for what may or may not be a fault, and Skip for a check
// that cannot be made.
const (
	OK   Result = "ok"
	Warn Result = "warn"
	Fail Result = "fail"
	Skip Result = "skip"
)

// Finding is one thing that a check has found.
type Finding struct {
	Check  string `json:"check"`
	Result Result `json:"result"`
	Detail string `json:"detail"`
	// Cure is given with every Warn and Fail.
	Cure string `json:"cure,omitempty"`
}

// Report is all that was found. It is OK if no check has failed.
type Report struct {
	OK     bool      `json:"ok"`
	Checks []Finding `json:"checks"`
}

// Patient says where to look.
type Patient struct {
	// Config is the path of the configuration file.
	Config string
	// Socket overrides the configuration's.
	Socket string
	// Status asks the daemon. An error that has a cure ends in ": " and the cure.
	Status func(ctx context.Context, socket string) (api.Status, error)
}

// Examine makes every check, with the rights of the calling process.
func Examine(ctx context.Context, p Patient) Report {
	r := &Report{OK: true}
	now := time.Now()
	cfg := r.configuration(p.Config)
	socket := api.DefaultSocket
	if cfg != nil {
		socket = cfg.Socket
		r.files(cfg, now)
		r.store(cfg.StorePath)
		r.network(cfg.Radio.Interface)
		if cfg.Radio.Backend == config.ModemManager {
			r.modemManager(ctx, cfg.Radio.Modem)
		}
	} else {
		for _, check := range []string{"files", "store", "interface"} {
			r.add(check, Skip, "needs the configuration", "")
		}
	}
	r.daemon(ctx, cmp.Or(p.Socket, socket), p)
	r.clock(now, clockIsSynchronized())
	return *r
}

func (r *Report) add(check string, result Result, detail, cure string) {
	r.Checks = append(r.Checks, Finding{check, result, detail, cure})
	r.OK = r.OK && result != Fail
}

// addSentence adds a problem that is worded as "what is wrong: the cure".
func (r *Report) addSentence(check string, result Result, sentence, otherwise string) {
	if i := strings.LastIndex(sentence, ": "); i >= 0 {
		r.add(check, result, sentence[:i], sentence[i+2:])
		return
	}
	r.add(check, result, sentence, otherwise)
}

const askAgain = "run doctor as the daemon's user (sudo -u mcpttd mcpttctl doctor)"

func (r *Report) configuration(path string) *config.Config {
	const check = "configuration"
	cfg, err := config.Load(path)
	switch {
	case err == nil:
		r.add(check, OK, path+" is valid", "")
	case errors.Is(err, fs.ErrNotExist):
		r.add(check, Fail, err.Error(), "write it as in mcpttd.toml(5), or name another with --config")
	case errors.Is(err, fs.ErrPermission):
		r.add(check, Fail, err.Error(), askAgain+", who must be able to read it")
	default:
		for fault := range strings.SplitSeq(err.Error(), "\n") {
			r.add(check, Fail, fault, "mend the file as in mcpttd.toml(5)")
		}
	}
	return cfg
}

func (r *Report) files(cfg *config.Config, now time.Time) {
	const check = "files"
	faults := cfg.CheckFiles(now)
	for _, err := range faults {
		cure := "install a valid file and reload; if it should be valid now, check the clock"
		switch {
		case errors.Is(err, fs.ErrPermission):
			cure = askAgain + ", who must be able to read it; for a systemd credential, run it as root"
		case errors.Is(err, fs.ErrNotExist):
			cure = "install the file, or mend its path, and reload"
		}
		r.add(check, Fail, err.Error(), cure)
	}
	if len(faults) == 0 {
		r.add(check, OK, "every key, credential and TLS file that is named can be used", "")
	}
}
