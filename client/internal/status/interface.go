package status

import (
	"fmt"
	"maps"
	"net"
	"slices"

	"mcpttd/api"
	"mcpttd/mbmsif"
)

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

// CheckInterface logs an interface's filter when it is first used.
func (b *Board) CheckInterface(name string) {
	if name == b.checkedInterface {
		return
	}
	b.checkedInterface = name
	b.Loop.Go(func() {
		if problem := filterProblem(name); problem != "" && b.logLimit.Allow() {
			b.Log.Warn(problem)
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
