// Package doctor checks what the daemon needs from its configuration and its
// host, and gives the cure for each fault. It changes nothing.
//
// A service has groups, credentials and a sandbox that its administrator's shell
// lacks. So a running daemon makes the checks itself, with [SelfCheck]. While it
// is down they are made from outside, by what its systemd unit would give it.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"strings"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/config"
)

// Report is all that was found. It is OK unless the daemon cannot do its job.
type Report struct {
	OK     bool          `json:"ok"`
	Checks []api.Finding `json:"checks"`
}

// Problem is an error that has a cure.
type Problem struct {
	Detail, Cure string
	Cause        error
}

func (p *Problem) Error() string { return p.Detail + ": " + p.Cure }
func (p *Problem) Unwrap() error { return p.Cause }

// Target says where to look.
type Target struct {
	// Config is the configuration's path; empty for that of the running daemon,
	// or else the default.
	Config string
	// Socket overrides the configuration's.
	Socket string
	// Ask gets a daemon's status and, if it gives one to this caller, its own check.
	Ask func(ctx context.Context, socket string) (api.Status, *api.CheckReply, error)
}

// examination gathers findings. Each has a cure if it is a warning or a failure.
type examination struct {
	findings []api.Finding
	// inside is whether this process is the daemon.
	inside bool
	// status is nil if the daemon is down.
	status *api.Status
	// unit is nil inside, and where no unit runs this configuration.
	unit *unit
}

func (e *examination) add(check string, result api.CheckResult, detail, cure string) {
	e.findings = append(e.findings, api.Finding{Check: check, Result: result, Detail: detail, Cure: cure})
}

func (e *examination) ok(check, detail string)         { e.add(check, api.CheckOK, detail, "") }
func (e *examination) skip(check, detail string)       { e.add(check, api.CheckSkip, detail, "") }
func (e *examination) warn(check, detail, cure string) { e.add(check, api.CheckWarn, detail, cure) }
func (e *examination) fail(check, detail, cure string) { e.add(check, api.CheckFail, detail, cure) }

// failIf chooses between a failure and a warning.
func failIf(stopsTheJob bool) api.CheckResult {
	if stopsTheJob {
		return api.CheckFail
	}
	return api.CheckWarn
}

// guessing is whether a daemon runs with rights that the caller can only guess at.
func (e *examination) guessing() bool { return !e.inside && e.status != nil && e.unit == nil }

const askAsRoot = "only the daemon can tell, and it tells only root and its own user: use sudo"

// Examine makes every check, from outside the daemon.
func Examine(ctx context.Context, target Target) Report {
	path := cmp.Or(target.Config, config.DefaultPath)
	socket := cmp.Or(target.Socket, config.SocketOf(path), api.DefaultSocket)
	var e examination
	status, own, err := target.Ask(ctx, socket)
	if err == nil {
		e.status = &status
	}
	if own != nil && (target.Config == "" || sameFile(own.Config, path)) {
		e.findings = own.Checks
	} else {
		e.fromOutside(ctx, path, socket, err)
	}
	e.clock(time.Now(), clockIsSynchronized()) // the sandbox hides its state from the daemon

	report := Report{OK: true, Checks: e.findings}
	for _, f := range e.findings {
		report.OK = report.OK && f.Result != api.CheckFail
	}
	return report
}

func (e *examination) fromOutside(ctx context.Context, path, socket string, unreachable error) {
	e.unit = lookUpUnit(ctx, path)
	cfg := e.configuration(path)
	if cfg != nil {
		e.files(cfg, api.CheckFail)
		e.host(ctx, cfg)
	} else {
		for _, check := range []string{"files", "store", "interface"} {
			e.skip(check, "needs the configuration")
		}
	}
	if unreachable == nil {
		e.daemon(socket)
		return
	}
	e.daemonDown(ctx, cfg, unreachable)
	e.skip("registration", "needs the daemon")
}

// SelfCheck makes every check inside the daemon. started is the configuration
// that it was started with, and reloaded the last one that it accepted.
func SelfCheck(ctx context.Context, started, reloaded *config.Config, status api.Status) []api.Finding {
	e := examination{inside: true, status: &status}
	if written := e.configuration(started.Path); written == nil {
		e.files(reloaded, api.CheckFail)
	} else {
		// The files of a configuration that is not in force stop nothing yet.
		e.files(written, failIf(written.Effective() == reloaded.Effective()))
	}
	running := *started
	running.Radio.Modem.Cells = reloaded.Radio.Modem.Cells
	e.host(ctx, &running)
	e.daemon(started.Socket)
	return e.findings
}

// CheckFiles is `mcpttd --check`: it returns the faults of a configuration and of
// the files that it names, as the daemon would find them.
func CheckFiles(ctx context.Context, path string) error {
	unit := lookUpUnit(ctx, path)
	cfg, err := unit.load(path)
	if err != nil {
		return err
	}
	faults := cfg.CheckFilesFor(unit.mayRead, time.Now())
	if len(faults) == 0 || unit != nil {
		return errors.Join(faults...)
	}
	// Another service manager may have given the daemon what this process lacks.
	own, err := askForCheck(ctx, cfg.Socket)
	if err != nil || !sameFile(own.Config, path) {
		return errors.Join(faults...)
	}
	faults = nil
	for _, f := range own.Checks {
		if (f.Check == "configuration" || f.Check == "files") && f.Cure != "" {
			faults = append(faults, errors.New(f.Detail))
		}
	}
	return errors.Join(faults...)
}

func askForCheck(ctx context.Context, socket string) (api.CheckReply, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*probeTime)
	defer cancel()
	client, err := api.Dial(ctx, socket)
	if err != nil {
		return api.CheckReply{}, err
	}
	defer client.Close()
	return client.Check(ctx)
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return a == b || errA == nil && errB == nil && os.SameFile(first, second)
}

func (e *examination) configuration(path string) *config.Config {
	const check = "configuration"
	cfg, err := e.unit.load(path)
	if err == nil {
		err = e.unit.mayRead(path)
	}
	cure := "mend the file as in mcpttd.toml(5)"
	switch {
	case err == nil:
		e.ok(check, path+" is valid")
		return cfg
	case errors.Is(err, fs.ErrPermission) && cfg == nil && e.status != nil && !e.inside:
		e.skip(check, err.Error()+"; "+askAsRoot)
		return nil
	case errors.Is(err, fs.ErrPermission):
		cure = "let the daemon's user read it; if that user can, run doctor with sudo"
	case errors.Is(err, fs.ErrNotExist):
		cure = "write it as in mcpttd.toml(5), or name another with --config"
	}
	if e.inside {
		cure += "; the daemon runs on, but could not start again"
	}
	for fault := range strings.SplitSeq(err.Error(), "\n") {
		e.add(check, failIf(!e.inside), fault, cure)
	}
	return cfg
}

func (e *examination) files(cfg *config.Config, result api.CheckResult) {
	const check = "files"
	hidden := 0
	faults := cfg.CheckFilesFor(func(path string) error {
		err := e.unit.mayRead(path)
		if e.guessing() && !readable(path) {
			err = config.ErrHidden
		}
		if errors.Is(err, config.ErrHidden) {
			hidden++
		}
		return err
	}, time.Now())
	for _, err := range faults {
		cure := "install a valid file and reload; if it should be valid now, check the clock"
		switch {
		case errors.Is(err, fs.ErrPermission):
			cure = "let the daemon's user read it, or hand it over with LoadCredential= and restart"
		case errors.Is(err, fs.ErrNotExist):
			cure = "install the file, or mend its path, and reload"
		}
		e.add(check, result, err.Error(), cure)
	}
	if hidden > 0 {
		e.skip(check, "some are for the daemon alone to read: use sudo to check them")
	} else if len(faults) == 0 {
		e.ok(check, "every key, credential and TLS file that is named can be used")
	}
}
