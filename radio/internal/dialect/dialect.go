// Package dialect describes a modem's AT commands for broadcast reception. A
// dialect is data: it is read from a TOML file, writes commands and reads
// replies, and does no I/O with the modem.
//
// Only numbers and hex pass between a modem's lines and the rest of the
// program, in either direction. So nothing that a network announces can extend
// a command, and no key in a reply can reach an error or a log.
package dialect

import (
	"errors"
	"fmt"
	"time"

	"mcpttd/radio"
)

// Dialect is a checked dialect file. It does not change once loaded.
type Dialect struct {
	// System is the one system whose bearers the commands are for.
	System radio.System
	// Slots is how many bearers can be active at once; 0 is no known limit.
	Slots int
	// Poll is the time between two rounds of questions.
	Poll time.Duration
	// Timeout is how long the modem may take to answer a command.
	Timeout time.Duration
	// Enable are the commands that switch reception on.
	Enable []string
	// Areas asks for the service areas, and Bearers for the list of bearers.
	// Either is nil if the modem has no such command.
	Areas, Bearers *Query

	mode                 radio.Mode
	form                 form
	activate, deactivate template
	activeStatus         string // the <status> of an active bearer
	listsActive          bool   // the list holds active bearers only
	events               []eventRule
	causes               map[string]string
}

// Query is a command that asks, and the shape of the lines that answer it.
type Query struct {
	Command string
	line    pattern
}

// Activates reports whether bearers must be asked for.
func (d *Dialect) Activates() bool { return d.activate != "" }

// Confirms reports whether the list of bearers tells which are active.
func (d *Dialect) Confirms() bool { return d.listsActive || d.activeStatus != "" }

// Finds reports whether the list holds bearers that are on the air, whether
// asked for or not.
func (d *Dialect) Finds() bool { return d.Bearers != nil && !d.listsActive }

// Check says why the dialect cannot activate a bearer of this kind.
func (d *Dialect) Check(b radio.Bearer) error {
	switch {
	case b.System != d.System:
		return fmt.Errorf("the dialect has no commands for %s bearers: use one that has", b.System)
	case d.mode != "" && b.Mode != d.mode:
		return fmt.Errorf("the dialect has commands for %s sessions only: use one that covers this session", d.mode)
	case !isTMGI(b.ID):
		return errNoTMGI
	}
	return nil
}

var errNoTMGI = errors.New("a dialect can name a session only by a TMGI: use the external backend for this one")
