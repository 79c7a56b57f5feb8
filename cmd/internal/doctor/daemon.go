package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/config"
	"mcpttd/internal/backoff"
)

const readLog = "read the daemon's log (journalctl -u mcpttd)"

// daemonDown says why the daemon does not answer. cfg may be nil.
func (e *examination) daemonDown(ctx context.Context, cfg *config.Config, unreachable error) {
	const check = "socket"
	problem, explained := errors.AsType[*Problem](unreachable)
	switch {
	case e.unit != nil && e.unit.isFailing():
		e.fail(check, "the service has failed: "+e.unit.lastWords(ctx), "mend that, and restart it; "+readLog)
	case e.unit != nil && property[string](e.unit, "ActiveState") == "active" && errors.Is(unreachable, fs.ErrNotExist) && explained:
		e.fail(check, "the service runs, but "+problem.Detail, "restart it if api.socket has changed, and keep that path out of /tmp, which is private to it")
	case cfg != nil && e.neverStarted(cfg):
		e.warn(check, "the daemon has not had its first start", "systemctl enable --now mcpttd, and run doctor again")
	case explained:
		e.fail(check, problem.Detail, problem.Cure)
	default:
		e.fail(check, unreachable.Error(), readLog)
	}
}

// neverStarted knows a fresh installation of the service by the lack of a store.
func (e *examination) neverStarted(cfg *config.Config) bool {
	_, noStore := os.Stat(cfg.StorePath)
	_, noSocket := os.Stat(cfg.Socket)
	return errors.Is(noStore, fs.ErrNotExist) && errors.Is(noSocket, fs.ErrNotExist) && (e.unit != nil || cfg.StorePath == config.DefaultStore)
}

func (u *unit) isFailing() bool {
	state := property[string](u, "ActiveState")
	return state == "failed" || property[string](u, "SubState") == "auto-restart" || state == "activating" && property[uint32](u, "NRestarts") > 0
}

// lastWords returns the status line of a daemon that could not start. Each
// restart clears that line, so one that is under way is waited for.
func (u *unit) lastWords(ctx context.Context) string {
	for try := 0; try < 20 && property[string](u, "SubState") == "start" && backoff.Sleep(ctx, 100*time.Millisecond); try++ {
		u.properties = readProperties(ctx)
	}
	code := property[int32](u, "ExecMainStatus")
	if line := property[string](u, "StatusText"); line != "" && code == 1 {
		return line
	}
	return fmt.Sprintf("%s, status %d", property[string](u, "Result"), code)
}

// daemon adds what the running daemon's status shows.
func (e *examination) daemon(socket string) {
	e.ok("socket", fmt.Sprintf("mcpttd %s answers on %s", e.status.Version, socket))
	e.radio(e.status.Radio)
	e.registration(e.status.Users)
	for _, user := range e.status.Users {
		for _, problem := range user.KeyProblems {
			e.fail("keys", user.User+": "+problem, "install key files that are valid now and that the daemon's user can read, and reload")
		}
		if problem := user.Location.Problem; problem != "" {
			e.warn("location", user.User+": "+problem, "ask the server's operator why it refuses the reports")
		}
	}
	e.broadcast()
	for _, call := range e.status.Calls {
		if call.Affiliation == api.AffiliationFailed || slices.Contains([]api.Reason{api.ReasonRefused, api.ReasonUnusableMedia, api.ReasonNoPorts}, call.Reason) {
			e.warn("calls", fmt.Sprintf("%s in %s: %s", call.User, call.Group, cmp.Or(call.Detail, string(call.Reason))),
				"check the user's server, its membership of the group, calls.codecs and calls.ports")
		}
	}
	for _, warning := range e.status.Warnings {
		stopsTheJob := warning.Code == "withdrawal-failed" || warning.Code == "store-failed"
		e.add("daemon", failIf(stopsTheJob), warning.Message, "do as it says, or "+readLog)
	}
}

func (e *examination) radio(radio api.Radio) {
	const check = "radio"
	switch {
	case !radio.Present:
		e.fail(check, cmp.Or(radio.Problem, "the daemon has no radio"), "do as it says, or "+readLog)
	case radio.Problem != "":
		e.warn(check, radio.Problem, "do as it says, or "+readLog)
	default:
		e.ok(check, "the "+radio.Backend+" backend has a radio")
	}
}

// cures are for the reasons that lie with the device, and do not pass with time or place.
var cures = map[api.Reason]string{
	api.ReasonNeedsROHC:        `set radio.rohc to "modem" or "packet", and restart`,
	api.ReasonNeedsKeys:        "give the user kms_files and reload, or let its app supply the keys",
	api.ReasonUnreadable:       "check radio.rohc and the user's kms_files",
	api.ReasonNotJoined:        "mend the interface as it says",
	api.ReasonActivationFailed: "check the dialect against the modem's manual; " + readLog,
	api.ReasonRefused:          "check the user's identities and access token with the server's operator",
	api.ReasonNoPackets:        "let UDP multicast in on the bearers' interface: check the firewall and rp_filter",
}

// broadcast names each such reason once. It fails only if nothing is heard.
func (e *examination) broadcast() {
	seen := map[api.Reason]bool{}
	note := func(check, subject string, reason api.Reason, detail string, othersAreHeard bool) {
		if cures[reason] != "" && !seen[reason] {
			seen[reason] = true
			e.add(check, failIf(!othersAreHeard), subject+": "+cmp.Or(detail, string(reason)), cures[reason])
		}
	}
	listening := slices.ContainsFunc(e.status.Bearers, func(b api.Bearer) bool { return b.Reason == "" })
	for _, b := range e.status.Bearers {
		if b.InArea {
			note("bearers", b.String(), b.Reason, b.Detail, listening)
		}
	}
	hearing := slices.ContainsFunc(e.status.Sessions, func(s api.Session) bool { return s.Path == api.Broadcast })
	for _, s := range e.status.Sessions {
		note("sessions", s.Group, s.Reason, s.Detail, hearing)
	}
}

func (e *examination) registration(users []api.User) {
	const check = "registration"
	good := map[api.RegistrationState]int{}
	for _, user := range users {
		detail := user.User + " is not registered"
		if problem := user.Registration.Problem; problem != "" {
			detail += ": " + problem
		}
		switch state := user.Registration.State; state {
		case api.Registered, api.RegistrationAttached, api.RegistrationOff:
			good[state]++
		case api.Registering:
			e.fail(check, detail, "no answer has come yet: check that sip.proxy can be reached")
		case api.RegistrationDetached:
			e.fail(check, "no app relays SIP for "+user.User, "start the PTT app, which must call sip.attach")
		default:
			e.fail(check, detail, "check sip.proxy, sip.transport, sip.ca_file, and the user's username and password_file")
		}
	}
	switch {
	case len(users) == 0:
		e.skip(check, "allow_uids hides every user from this caller; run doctor as root")
	case good[api.RegistrationOff] > 0:
		e.ok(check, "switched off by sip.register")
	case good[api.RegistrationAttached] > 0:
		e.ok(check, fmt.Sprintf("an app relays for %d of %d users", good[api.RegistrationAttached], len(users)))
	case good[api.Registered] > 0:
		e.ok(check, fmt.Sprintf("%d of %d users registered", good[api.Registered], len(users)))
	}
}
