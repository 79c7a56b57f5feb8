package config

import (
	"errors"
	"strings"
	"unicode"

	"golang.org/x/sys/unix"

	"mcpttd/client"
	"mcpttd/radio"
	"mcpttd/radio/modemmanager"
)

func (r *reader) radio(t *radioTable) Radio {
	choose(r, "radio.backend", &t.Backend, Sim, ModemManager, External)
	if r.require("radio.interface", t.Interface, `the network interface on which the bearers' packets arrive, such as "wwan0"`) &&
		!isInterfaceName(t.Interface) {
		r.fault("radio.interface", "%.40q is not the name of a network interface", t.Interface)
	}
	modes := []client.ROHC{client.ROHCOff, client.ROHCModem, client.ROHCPacket}
	return Radio{
		Backend:   t.Backend,
		Interface: t.Interface,
		ROHC:      modes[choose(r, "radio.rohc", &t.ROHC, "off", "modem", "packet")],
		SimAreas:  t.Sim.Areas,
		Modem:     r.modem(t),
	}
}

// isInterfaceName applies the kernel's rule. The interface need not exist yet.
func isInterfaceName(name string) bool {
	return len(name) < unix.IFNAMSIZ && name != "." && name != ".." &&
		!strings.ContainsFunc(name, func(c rune) bool { return c == '/' || c == ':' || c == ' ' || !unicode.IsPrint(c) })
}

func (r *reader) modem(t *radioTable) modemmanager.Config {
	m := &t.ModemManager
	if strings.ContainsAny(m.Dialect, "./") { // no built-in name has either
		r.path("radio.modemmanager.dialect", &m.Dialect)
	} else {
		m.Dialect = strings.ToLower(m.Dialect)
	}
	c := modemmanager.Config{Modem: m.Modem, Dialect: m.Dialect, ATPort: m.ATPort, MinRSRP: m.MinRSRP, MinSNR: m.MinSNR, GPS: m.GPS}
	_, err := modemmanager.New(c)
	r.blame("radio.modemmanager", err)
	for i, cell := range t.Cells {
		c.Cells = append(c.Cells, r.cell(item("radio.cells", i), cell))
	}
	return c
}

func (r *reader) cell(at string, t cellTable) modemmanager.CellRule {
	rule := modemmanager.CellRule{PLMN: t.PLMN, TAC: t.TAC, Cell: t.Cell, Areas: t.Areas}
	for i, text := range t.MBSAreas {
		id, err := radio.ParseOctets(text)
		if err != nil {
			r.fault(item(at+".mbs_areas", i), "%w", err)
			return rule
		}
		rule.MBSAreas = append(rule.MBSAreas, id)
	}
	if r.require(at+".plmn", string(t.PLMN), `the network's MCC and MNC, such as "00101"`) {
		r.blame(at, rule.Validate())
	}
	return rule
}

// blame records the backend's error about a table, at the key that it names.
func (r *reader) blame(table string, err error) {
	if fault, ok := errors.AsType[*modemmanager.ConfigError](err); ok {
		r.fault(table+"."+fault.Key, "%w", fault.Err)
	} else if err != nil {
		r.fault(table, "%w", err)
	}
}
