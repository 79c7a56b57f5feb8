package boot

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"mcpttd/test/testenv"
)

// doctor waits until doctor has an exit status and a line, both for the daemon's
// user and for root.
func doctor(t *testing.T, wantStatus int, wantLine string) {
	t.Helper()
	for _, command := range []string{"sudo -u mcpttd mcpttctl doctor", "mcpttctl doctor"} {
		testenv.Eventually(t, func() error {
			output, status := try(t, command)
			if status != wantStatus || !regexp.MustCompile("(?i)"+wantLine).MatchString(output) {
				return fmt.Errorf("%s: want exit status %d and %q, got %d:\n%s", command, wantStatus, wantLine, status, output)
			}
			return nil
		})
	}
}

// start starts the service, which need not succeed.
func start(t *testing.T) {
	t.Helper()
	try(t, "systemctl start mcpttd")
}

func TestDoctor(t *testing.T) {
	if !inContainer(t) {
		return
	}
	m := newDevice(t)
	const healthy = `ok +radio`

	t.Run("a fresh install", func(t *testing.T) {
		configure(t, working)
		doctor(t, 0, `first start`)
		run(t, "systemctl start mcpttd")
		doctor(t, 0, healthy)
		run(t, "systemctl stop mcpttd")
		doctor(t, 1, `fail +socket`)
	})
	t.Run("at_port", func(t *testing.T) {
		// As the udev rule of the manual leaves a port.
		run(t, fmt.Sprintf("port=$(readlink %q); chgrp dialout $port; chmod 0660 $port; ln -s $port /dev/mcpttd-at", m.NewSpare(t).Path))
		configure(t, working+"[radio.modemmanager]\ndialect = '27007'\nat_port = '/dev/mcpttd-at'\n")
		start(t)
		doctor(t, 1, `serial-port\.conf`)

		addDropIn(t, "serial-port.conf")
		run(t, "systemctl stop mcpttd; rm -r /var/lib/mcpttd; sudo -u mcpttd mcpttd --check")
		doctor(t, 0, `first start`)
		run(t, "systemctl start mcpttd; sudo -u mcpttd mcpttd --check")
		doctor(t, 0, healthy)
	})
	t.Run("LoadCredential", func(t *testing.T) {
		run(t, "umask 077; echo secret >/etc/mcpttd/alice.password")
		configure(t, with("[[user]]", `password_file = "alice.password"`))
		doctor(t, 1, `fail +files`)

		configure(t, with("[[user]]", `password_file = "alice.password"`), "LoadCredential=alice.password:/etc/mcpttd/alice.password")
		run(t, "sudo -u mcpttd mcpttd --check")
		doctor(t, 0, `first start`)
		run(t, "systemctl start mcpttd; sudo -u mcpttd mcpttd --check")
		doctor(t, 0, `ok +files`)
	})
	t.Run("ROHC without its drop-in", func(t *testing.T) {
		configure(t, with("[radio]", `rohc = "packet"`))
		doctor(t, 1, `rohc-packet\.conf`)
		start(t)
		doctor(t, 1, `rohc-packet\.conf`)

		addDropIn(t, "rohc-packet.conf")
		run(t, "systemctl restart mcpttd")
		doctor(t, 0, `ok +rohc`)
	})
	t.Run("a store outside ReadWritePaths", func(t *testing.T) {
		run(t, "install -d -o mcpttd /srv/mcpttd")
		elsewhere := working + "[store]\npath = '/srv/mcpttd/state.db'\n"
		configure(t, elsewhere)
		doctor(t, 1, `ReadWritePaths=`)
		start(t)
		doctor(t, 1, `ReadWritePaths=`)

		configure(t, elsewhere, "ReadWritePaths=/srv/mcpttd")
		run(t, "systemctl restart mcpttd")
		doctor(t, 0, `ok +store`)
	})
	t.Run("a cell table that lacks the serving cell", func(t *testing.T) {
		configure(t, strings.Replace(working, "tac = ", "tac = 1", 1))
		start(t)
		doctor(t, 1, `fail +areas .*cell`)
	})
	t.Run("no table and no dialect", func(t *testing.T) {
		configure(t, strings.TrimSuffix(working, cells))
		doctor(t, 1, `fail +areas`)
		start(t)
		doctor(t, 1, `fail +areas`)
	})
	t.Run("api.group without SupplementaryGroups", func(t *testing.T) {
		run(t, "groupadd ptt")
		grouped := working + "[api]\ngroup = 'ptt'\n"
		configure(t, grouped)
		doctor(t, 1, `SupplementaryGroups=ptt`)
		start(t)
		doctor(t, 1, `SupplementaryGroups=ptt`)

		configure(t, grouped, "SupplementaryGroups=ptt")
		run(t, "systemctl restart mcpttd")
		doctor(t, 0, healthy)
	})
}
