package dialect

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mcpttd/radio"
)

// The names that patterns and commands put in angle brackets.
const (
	nameArea      = "area"
	nameAreas     = "areas"
	nameCause     = "cause"
	nameFrequency = "frequency"
	nameMBSFNArea = "mbsfn_area"
	nameStatus    = "status"
	nameTMGI      = "tmgi"
	nameTotal     = "total"
)

// template is a command without its "AT", with places for a bearer's values.
type template string

func parseTemplate(text string, names ...string) (template, error) {
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "", errors.New("a command is one line of printable ASCII")
	}
	if len(text) >= 2 && strings.EqualFold(text[:2], "AT") {
		text = text[2:]
	}
	if strings.TrimSpace(text) == "" {
		return "", errors.New("the command is missing")
	}
	for _, place := range strings.Split(text, "<")[1:] {
		name, _, closed := strings.Cut(place, ">")
		if !closed {
			return "", errors.New("a < is not closed")
		}
		if !slices.Contains(names, name) {
			return "", unknownName(name, names)
		}
	}
	return template(text), nil
}

func unknownName(name string, names []string) error {
	if len(names) == 0 {
		return fmt.Errorf("there is no value for %q in this command", "<"+name+">")
	}
	return fmt.Errorf("%q is none of <%s>", "<"+name+">", strings.Join(names, ">, <"))
}

func (t template) fill(values map[string]string) (string, error) {
	command := string(t)
	for name, value := range values {
		command = strings.ReplaceAll(command, "<"+name+">", value)
	}
	if _, rest, unfilled := strings.Cut(command, "<"); unfilled {
		name, _, _ := strings.Cut(rest, ">")
		return "", fmt.Errorf("neither the announcement nor the modem gives the bearer's %s: check that it is broadcast in this cell", name)
	}
	return command, nil
}

// Commands are the two commands for one bearer.
type Commands struct{ Activate, Deactivate string }

// Commands writes the commands for a bearer that has passed [Dialect.Check].
// The bearer's entry in the modem's list, if not nil, goes before what was
// announced.
func (d *Dialect) Commands(b radio.Bearer, serving radio.PLMN, entry *Entry) (c Commands, err error) {
	values := map[string]string{nameTMGI: d.writeTMGI(b.IDIn(serving), serving)}
	mbsfnArea := b.MBSFNArea
	if entry != nil {
		values[nameTMGI] = entry.spelling
		if entry.MBSFNArea != nil {
			mbsfnArea = entry.MBSFNArea
		}
	}
	if mbsfnArea != nil {
		values[nameMBSFNArea] = strconv.Itoa(int(*mbsfnArea))
	}
	if b.Frequency != nil {
		values[nameFrequency] = strconv.FormatUint(*b.Frequency, 10)
	}
	areas := make([]string, len(b.Areas))
	for i, area := range b.Areas {
		areas[i] = area.String()
	}
	values[nameAreas] = strings.Join(areas, ",")

	if c.Activate, err = d.activate.fill(values); err != nil {
		return Commands{}, err
	}
	c.Deactivate, err = d.deactivate.fill(values)
	return c, err
}
