package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"net"
	"os"
	"regexp"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/internal/doctor"
	"mcpttd/cmd/internal/version"
	"mcpttd/internal/plain"
)

var bugreportCommand = cli.Command[*tool]{
	Name:    "bugreport",
	Summary: "Print all that a bug report needs, with no secret or position",
	Details: `It prints the version, the effective configuration, the status, doctor's findings
and the host's network state, also while the daemon is down. Identities and
addresses stay in. Run it as root or as the daemon's user.`,
	Setup: func(flags *flag.FlagSet) action {
		path := configFlag(flags)
		return func(ctx context.Context, t *tool, _ []string) error {
			report := gatherBugReport(ctx, t, *path)
			if t.json {
				return t.printJSON(report)
			}
			t.printBugReport(report)
			return nil
		}
	},
}

type bugReport struct {
	Version string `json:"version"`
	System  string `json:"system"`
	// Configuration is TOML, or the reason why there is none.
	Configuration string `json:"configuration"`
	// Status is nil if the daemon is down; Doctor then says why.
	Status  *api.Status   `json:"status"`
	Doctor  doctor.Report `json:"doctor"`
	Network string        `json:"network"`
}

func gatherBugReport(ctx context.Context, t *tool, path string) bugReport {
	var name unix.Utsname
	_ = unix.Uname(&name) // the report does without it
	r := bugReport{
		Version: version.String(), Network: networkState(),
		System: fmt.Sprintf("Linux %s on %s, %s", unix.ByteSliceToString(name.Release[:]), runtime.GOARCH, runtime.Version()),
	}
	target := doctor.Target{Config: path, Socket: t.socket}
	target.Ask = func(ctx context.Context, socket string) (api.Status, *api.CheckReply, error) {
		status, own, err := t.askDaemon(ctx, socket)
		// A cell's identity is a position too.
		status.Radio.Position, status.Radio.Cell, status.Radio.Neighbours = nil, nil, nil
		if err == nil {
			r.Status = &status
		}
		if own != nil {
			path = cmp.Or(path, own.Config)
		}
		return status, own, err
	}
	r.Doctor = doctor.Examine(ctx, target)
	for i, f := range r.Doctor.Checks {
		if f.Check == "areas" {
			r.Doctor.Checks[i].Detail = regexp.MustCompile(`0x[[:xdigit:]]+`).ReplaceAllString(f.Detail, "…")
		}
	}
	if cfg, err := config.Load(cmp.Or(path, config.DefaultPath)); err != nil {
		r.Configuration = "It cannot be read; doctor says why.\n"
	} else {
		r.Configuration = cfg.Effective()
	}
	return r
}

func (t *tool) printBugReport(r bugReport) {
	t.write("# Version\n\n")
	t.printf("mcpttctl %s, %s", r.Version, r.System)
	t.write("\n# Effective configuration\n\n" + plain.Lines(r.Configuration) + "\n# Status\n\n")
	if r.Status == nil {
		t.printf("The daemon does not answer.")
	} else {
		t.printStatus(*r.Status)
		t.printStatusDetails(*r.Status)
	}
	t.write("\n# Doctor\n\n")
	t.printFindings(r.Doctor.Checks)
	t.write("\n# Network\n\n" + plain.Lines(strings.ReplaceAll(r.Network, "\t", "  ")))
}

// networkState lists what decides whether multicast arrives: the interfaces,
// their filters and memberships, the routes, and the kernel's counts of drops.
func networkState() string {
	var out strings.Builder
	setting := func(path string) string {
		text, _ := os.ReadFile("/proc/" + path) // a kernel may lack it
		return cmp.Or(strings.TrimSpace(string(text)), "unknown")
	}
	links, _ := net.Interfaces() // the rest is still of use
	for _, link := range links {
		addresses, _ := link.Addrs()
		groups, _ := link.MulticastAddrs()
		fmt.Fprintf(&out, "%s: %v, mtu %d, rp_filter %s, disable_ipv6 %s\n  addresses %v\n  groups %v\n", link.Name, link.Flags, link.MTU,
			setting("sys/net/ipv4/conf/"+link.Name+"/rp_filter"), setting("sys/net/ipv6/conf/"+link.Name+"/disable_ipv6"), addresses, groups)
	}
	for _, name := range []string{"ipv4/conf/all/rp_filter", "ipv4/igmp_max_memberships", "ipv4/igmp_max_msf", "core/rmem_max"} {
		fmt.Fprintf(&out, "net/%s: %s\n", name, setting("sys/net/"+name))
	}
	for _, name := range []string{"route", "ipv6_route", "dev", "snmp"} {
		fmt.Fprintf(&out, "\n/proc/net/%s:\n%s\n", name, setting("net/"+name))
	}
	return out.String()
}
