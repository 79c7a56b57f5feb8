package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"mcpttd/api"
)

const readLog = "read the daemon's log (journalctl -u mcpttd)"

// daemon adds what only the running daemon knows.
func (r *Report) daemon(ctx context.Context, socket string, p Patient) {
	status, err := p.Status(ctx, socket)
	if err != nil {
		if _, refused := errors.AsType[*api.Error](err); refused || errors.Unwrap(err) != nil {
			r.add("socket", Fail, err.Error(), readLog)
		} else {
			r.addSentence("socket", Fail, err.Error(), readLog)
		}
		r.add("registration", Skip, "needs the daemon", "")
		return
	}
	r.add("socket", OK, fmt.Sprintf("mcpttd %s answers on %s", status.Version, socket), "")
	r.radio(status.Radio)
	r.registration(status.Users)
	for _, user := range status.Users {
		for _, problem := range user.KeyProblems {
			r.add("keys", Fail, user.User+": "+problem, "install key files that are valid now and that the daemon's user can read, and reload")
		}
	}
	for _, warning := range status.Warnings {
		r.add("daemon", Warn, warning.Message, "do as it says, or "+readLog)
	}
}

func (r *Report) radio(radio api.Radio) {
	const check = "radio"
	switch {
	case !radio.Present:
		r.addSentence(check, Fail, cmp.Or(radio.Problem, "the daemon has no radio"), readLog)
	case radio.Problem != "":
		r.addSentence(check, Warn, radio.Problem, readLog)
	default:
		r.add(check, OK, "the "+radio.Backend+" backend has a radio", "")
	}
}

func (r *Report) registration(users []api.User) {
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
			r.add(check, Warn, detail, "ask again in a minute; if it lasts, check that sip.proxy can be reached")
		case api.RegistrationDetached:
			r.add(check, Fail, "no app relays SIP for "+user.User, "start the PTT app, which must call sip.attach")
		default:
			r.add(check, Fail, detail, "check sip.proxy, sip.transport, sip.ca_file, and the user's username and password_file")
		}
	}
	switch {
	case len(users) == 0:
		r.add(check, Skip, "allow_uids hides every user from this caller; run doctor as root", "")
	case good[api.RegistrationOff] > 0:
		r.add(check, OK, "switched off by sip.register", "")
	case good[api.RegistrationAttached] > 0:
		r.add(check, OK, fmt.Sprintf("an app relays for %d of %d users", good[api.RegistrationAttached], len(users)), "")
	case good[api.Registered] > 0:
		r.add(check, OK, fmt.Sprintf("%d of %d users registered", good[api.Registered], len(users)), "")
	}
}
