package dialect

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"mcpttd/internal/tomlfile"
	"mcpttd/radio"
)

// file is a dialect as its author wrote it.
type file struct {
	System     string            `toml:"system"`
	Mode       string            `toml:"mode"`
	TMGI       string            `toml:"tmgi"`
	Slots      uint16            `toml:"slots"`
	Poll       string            `toml:"poll"`
	Timeout    string            `toml:"timeout"`
	Enable     []string          `toml:"enable"`
	Activate   string            `toml:"activate"`
	Deactivate string            `toml:"deactivate"`
	Areas      *areasTable       `toml:"areas"`
	Bearers    *bearersTable     `toml:"bearers"`
	Events     []eventTable      `toml:"event"`
	Causes     map[string]string `toml:"causes"`
}

type areasTable struct {
	Command string `toml:"command"`
	Line    string `toml:"line"`
}

type bearersTable struct {
	Command string `toml:"command"`
	Line    string `toml:"line"`
	Lists   string `toml:"lists"`
	Active  string `toml:"active"`
}

type eventTable struct {
	Line  string `toml:"line"`
	Means string `toml:"means"`
}

// checker converts the values of a file, and keeps the first fault.
type checker struct {
	document *tomlfile.Document
	first    error
}

func (f *file) compile(c *checker) (*Dialect, error) {
	d := &Dialect{
		System:  oneOf(c, "system", f.System, radio.MBMS, radio.MBS),
		Slots:   int(f.Slots),
		Poll:    c.duration("poll", cmp.Or(f.Poll, "2s"), 100*time.Millisecond, time.Minute),
		Timeout: c.duration("timeout", cmp.Or(f.Timeout, "3s"), time.Second, 30*time.Second),
		form:    oneOf(c, "tmgi", cmp.Or(f.TMGI, string(octets)), octets, digits),
		causes:  f.Causes,
	}
	if f.Mode != "" {
		d.mode = oneOf(c, "mode", f.Mode, radio.Broadcast, radio.Multicast)
		c.require("mode", d.System == radio.MBS, `only system "mbs" has modes`)
	}
	for _, command := range f.Enable {
		d.Enable = append(d.Enable, string(c.template("enable", command)))
	}
	if f.Activate != "" || f.Deactivate != "" {
		names := []string{nameTMGI, nameMBSFNArea, nameFrequency, nameAreas}
		d.activate = c.template("activate", f.Activate, names...)
		d.deactivate = c.template("deactivate", f.Deactivate, names...)
		c.require("activate", strings.Contains(f.Activate, "<"+nameTMGI+">"), "the command needs <tmgi>")
	}
	if f.Areas != nil {
		d.Areas = c.query("areas", f.Areas.Command, f.Areas.Line, nameArea)
	}
	if f.Bearers != nil {
		f.Bearers.compile(c, d)
	}
	for i, event := range f.Events {
		d.events = append(d.events, event.compile(c, fmt.Sprintf("event[%d]", i+1)))
	}
	for code, text := range f.Causes {
		c.require("causes."+code, code != "" && !strings.ContainsFunc(text, unicode.IsControl), "a cause has a code and one line of text")
	}
	if c.first != nil {
		return nil, c.first
	}
	return d, nil
}

func (t *bearersTable) compile(c *checker, d *Dialect) {
	d.Bearers = c.query("bearers", t.Command, t.Line, nameTMGI, nameStatus, nameMBSFNArea, nameTotal)
	d.listsActive = oneOf(c, "bearers.lists", cmp.Or(t.Lists, "available"), "available", "active") == "active"
	d.activeStatus = t.Active
	c.require("bearers.active", d.Bearers.line.has(nameStatus) == (t.Active != ""), "this key and <status> in the line need each other")
	c.require("bearers.lists", !d.listsActive || t.Active == "", "a list of active bearers has no <status>")
	c.require("activate", d.Activates() || !d.Confirms(), "the command is missing, though the list tells active bearers")
}

func (t eventTable) compile(c *checker, key string) eventRule {
	line, err := parsePattern(t.Line, nameTMGI, nameCause)
	c.note(key+".line", err)
	return eventRule{line, oneOf(c, key+".means", t.Means, Changed, Lost, Outage, Restored, Suspending, NotSuspending)}
}

func (c *checker) note(key string, err error) {
	if err != nil && c.first == nil {
		c.first = c.document.Errorf(key, "%w", err)
	}
}

func (c *checker) require(key string, holds bool, otherwise string) {
	if !holds {
		c.note(key, errors.New(otherwise))
	}
}

func oneOf[T ~string](c *checker, key, text string, allowed ...T) T {
	chosen, err := tomlfile.Choose(T(text), allowed...)
	c.note(key, err)
	return chosen
}

func (c *checker) duration(key, text string, shortest, longest time.Duration) time.Duration {
	d, err := time.ParseDuration(text)
	c.require(key, err == nil && d >= shortest && d <= longest, fmt.Sprintf("%q is not a time from %v to %v", text, shortest, longest))
	return d
}

func (c *checker) template(key, text string, names ...string) template {
	t, err := parseTemplate(text, names...)
	c.note(key, err)
	return t
}

// query reads a table's command and line. The line must have the first of names.
func (c *checker) query(table, command, line string, names ...string) *Query {
	q := &Query{Command: string(c.template(table+".command", command))}
	var err error
	q.line, err = parsePattern(line, names...)
	c.note(table+".line", err)
	c.require(table+".line", q.line.has(names[0]), "the pattern needs <"+names[0]+">")
	return q
}
