package client

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/mbmsif"
)

// Status returns the status as root sees it.
func (a *Agent) Status(ctx context.Context) (api.Status, error) {
	var status api.Status
	err := a.call(ctx, func() { status = a.status(a.users.serving, true) })
	if err == nil {
		addInterfaceWarnings(&status)
	}
	return status, err
}

// SetWarning shows a problem in the status until it is set to "".
func (a *Agent) SetWarning(code, message string) {
	a.mail.post(func() {
		if a.warnings[code] = message; message == "" {
			delete(a.warnings, code)
		}
		signal(a.changed)
	})
}

func (a *Agent) serveStatus(c *conn, call *server.Call, r api.StatusRequest) *api.Error {
	users := a.visibleTo(c)
	seesAll := c.privileged() || len(users) == len(a.users.serving)
	if r.User != "" {
		u, refusal := a.userFor(c, r.User)
		if refusal != nil {
			return refusal
		}
		users = []*user{u}
	}
	status := a.status(users, r.User == "" && c.privileged())
	if !seesAll {
		// The daemon's own warnings may quote the configuration of other users.
		status.Warnings = slices.DeleteFunc(status.Warnings, func(w api.Warning) bool { return a.warnings[w.Code] != "" })
	}
	a.background.Go(func() {
		addInterfaceWarnings(&status)
		call.Reply(status)
	})
	return nil
}

// status tells of some users and, with removed, of what is left to withdraw for
// those who are no longer configured.
func (a *Agent) status(users []*user, removed bool) api.Status {
	a.settle()
	s := api.Status{Version: a.config.Version, Radio: a.radioStatus(), Warnings: a.storeWarnings()}
	for _, code := range slices.Sorted(maps.Keys(a.warnings)) {
		s.Warnings = append(s.Warnings, api.Warning{Code: code, Message: a.warnings[code]})
	}
	read := make(map[mbmsif.Subchannel]bool)
	for _, u := range users {
		s.Users = append(s.Users, api.User{
			User: u.MCPTTID.String(), PublicID: u.PublicID.String(),
			Registration: u.registration, KeyProblems: u.problems(), Location: a.locator.status(u),
		})
		u.rules.AddStatus(&s)
		u.rules.AddSubchannels(read)
		s.Warnings = append(s.Warnings, u.warnings()...)
	}
	for _, u := range a.users.all {
		if u.removed && removed {
			s.Warnings = append(s.Warnings, u.warnings()...)
		}
	}

	media := a.plane.Stats()
	for _, sub := range media.Subchannels {
		if read[sub.Subchannel] {
			s.Subchannels = append(s.Subchannels, api.Subchannel{
				Interface: sub.Subchannel.Interface, Address: sub.Subchannel.Addr, Joined: sub.Joined,
				Packets: sub.Packets, Octets: sub.Octets, Dropped: sub.Dropped,
				Lost: sub.Lost, JitterMS: float64(sub.Jitter.Microseconds()) / 1000,
			})
		}
	}
	s.Counters = a.count(media)
	return s
}

func (a *Agent) radioStatus() api.Radio {
	return api.Radio{Backend: a.config.Backend, Interface: a.config.Interface, State: a.radio}
}

func (a *Agent) count(media mbmsif.Stats) api.Counters {
	c, control, apps := a.counters, a.rules.Counters(), a.apps.Stats()
	c.Packets, c.BadPackets, c.UnreadablePackets, c.ReplayedPackets = media.Packets, media.Bad, media.Unreadable, media.Replayed
	c.Maps, c.DroppedMaps, c.IgnoredMessages = control.Maps, control.DroppedMaps, control.Ignored+media.Ignored
	c.Frames, c.DroppedFrames, c.Connections, c.SlowDisconnects = apps.Frames, apps.DroppedFrames, apps.Connections, apps.SlowDisconnects
	if a.ua != nil {
		c.Refusals += a.ua.Refusals()
	}
	return c
}

// problems name the user's key files that are missing, unreadable or expired.
func (u *user) problems() []string {
	if u.keyring == nil {
		return nil
	}
	return u.keyring.Problems(time.Now())
}

func (u *user) warnings() []api.Warning {
	if problem := u.rules.WithdrawalProblem(); problem != "" {
		return []api.Warning{{Code: "withdrawal-failed", Message: problem}}
	}
	return nil
}

func (a *Agent) storeWarnings() []api.Warning {
	var warnings []api.Warning
	if err := a.health.Err; err != nil {
		warnings = append(warnings, api.Warning{Code: "store-failed", Message: fmt.Sprintf(
			"the store cannot be written, so announcements are refused and nothing new is reported as listening: %v", err)})
	}
	if path := a.health.SetAside; path != "" {
		warnings = append(warnings, api.Warning{Code: "store-corrupt", Message: fmt.Sprintf(
			"the store was corrupt and has been set aside as %s; what it held is lost", path)})
	}
	return warnings
}

// addInterfaceWarnings asks the kernel, and so is kept off the loop.
func addInterfaceWarnings(s *api.Status) {
	if problem := absenceProblem(s.Radio.Interface); problem != "" {
		s.Warnings = append(s.Warnings, api.Warning{Code: "no-interface", Message: problem})
	}
	names := map[string]bool{s.Radio.Interface: true}
	for _, sub := range s.Subchannels {
		names[sub.Interface] = true
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if problem := filterProblem(name); problem != "" {
			s.Warnings = append(s.Warnings, api.Warning{Code: "rp-filter", Message: problem})
		}
	}
}

// checkInterface logs an interface's filter when it is first used.
func (a *Agent) checkInterface(name string) {
	if name == a.checkedInterface {
		return
	}
	a.checkedInterface = name
	a.background.Go(func() {
		if problem := filterProblem(name); problem != "" && a.failureLog.Allow() {
			a.log.Warn(problem)
		}
	})
}

// absenceProblem says so if the configured interface is not there. That is no
// error, since a modem may come later.
func absenceProblem(name string) string {
	links, err := net.Interfaces()
	if err != nil || slices.ContainsFunc(links, func(link net.Interface) bool { return link.Name == name }) {
		return ""
	}
	return fmt.Sprintf("there is no interface %s, so no bearer is heard on it: connect the modem, or correct radio.interface", name)
}

// filterProblem says so if the kernel may drop an interface's multicast unseen.
func filterProblem(name string) string {
	mode, err := mbmsif.ReversePathFilter(name)
	if err != nil || mode == 0 {
		return ""
	}
	if link, err := net.InterfaceByName(name); err != nil || link.Flags&net.FlagLoopback != 0 {
		return ""
	}
	return fmt.Sprintf("rp_filter is %d on %s, so the kernel silently drops multicast from a source that it has no route to: "+
		"set net.ipv4.conf.all.rp_filter and the interface's own to 0", mode, name)
}
