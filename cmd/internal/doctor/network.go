package doctor

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"mcpttd/api"
	"mcpttd/mbmsif"
)

func (e *examination) network(name string) {
	link, err := net.InterfaceByName(name)
	// A radio may name another interface for a bearer.
	result := failIf(!e.hears(func(s api.Subchannel) bool { return s.Interface != name }))
	switch {
	case err != nil:
		e.add("interface", result, "there is no interface "+name, "connect the modem, or set radio.interface to one of "+interfaceNames())
		return
	case link.Flags&net.FlagUp == 0:
		e.add("interface", result, name+" is down", "start the modem's data connection, or: ip link set "+name+" up")
	case link.Flags&net.FlagRunning == 0:
		e.add("interface", result, name+" has no carrier", "start the modem's data connection")
	default:
		e.ok("interface", name+" is up")
	}

	switch {
	case link.Flags&net.FlagLoopback != 0:
		e.ok("multicast", "loopback carries IPv4 multicast without the flag")
		e.ok("rp_filter", "loopback is not filtered")
		return
	case link.Flags&net.FlagMulticast != 0:
		e.ok("multicast", name+" has the multicast flag")
	case len(link.HardwareAddr) == 0:
		e.ok("multicast", name+" carries raw IP, which needs no multicast flag")
	default:
		e.warn("multicast", name+" lacks the multicast flag, so its driver may drop multicast frames", "ip link set "+name+" multicast on")
	}
	e.reversePath(name)
}

// hears reports whether packets have come on such a subchannel.
func (e *examination) hears(matches func(api.Subchannel) bool) bool {
	return e.status != nil && slices.ContainsFunc(e.status.Subchannels, func(s api.Subchannel) bool { return s.Packets > 0 && matches(s) })
}

func interfaceNames() string {
	links, _ := net.Interfaces() // the cure does without them
	names := make([]string, len(links))
	for i, link := range links {
		names[i] = link.Name
	}
	return strings.Join(names, ", ")
}

func (e *examination) reversePath(name string) {
	const check = "rp_filter"
	// In a sysctl's name a slash stands for a dot in the interface's.
	cure := fmt.Sprintf("sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.%s.rp_filter=0, and the same in /etc/sysctl.d; "+
		"the higher of the two counts", strings.ReplaceAll(name, ".", "/"))
	switch mode, err := mbmsif.ReversePathFilter(name); {
	case err != nil:
		e.skip(check, err.Error())
	case mode == 0:
		e.ok(check, "off on "+name)
	case mode == 1:
		passes := hasDefaultRoute(name) || e.hears(func(s api.Subchannel) bool { return s.Interface == name })
		e.add(check, failIf(!passes), "strict: IPv4 multicast is dropped unless its source is routed through "+name, cure)
	default:
		e.warn(check, "loose: IPv4 multicast on "+name+" is dropped if its source has no route", cure)
	}
}

// hasDefaultRoute reports whether the best IPv4 default route, which is listed
// first, is through this interface.
func hasDefaultRoute(name string) bool {
	table, _ := os.ReadFile("/proc/net/route") // without it there is no route
	for line := range strings.Lines(string(table)) {
		const destination, mask = 1, 7
		if route := strings.Fields(line); len(route) > mask && route[destination] == "00000000" && route[mask] == "00000000" {
			return route[0] == name
		}
	}
	return false
}
