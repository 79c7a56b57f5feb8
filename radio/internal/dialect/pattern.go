package dialect

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// pattern is the shape of a line, written much as a modem's manual does:
//
//	+LIST: "fixed",<name>,<_ignored>[,<n*counted>,<rest...>]
//
// The line may end at a bracket, and may have more fields than the pattern.
type pattern struct {
	prefix string // up to and with the colon
	fields []field
}

type field struct {
	kind   fieldKind
	text   string // the name, or the value of a fixed field
	mayEnd bool   // the line may end before this field
}

type fieldKind uint8

const (
	fixed   fieldKind = iota
	single            // <name>
	counted           // <n*name>: a count, then that many values
	rest              // <name...>: all further values
)

// parsePattern reads a pattern whose named fields are among names.
func parsePattern(text string, names ...string) (pattern, error) {
	head, body, found := strings.Cut(strings.TrimSpace(text), ":")
	if !found || head == "" || strings.ContainsFunc(head, func(r rune) bool { return r < ' ' || r > '~' || r == '<' }) {
		return pattern{}, errors.New(`a pattern begins with a name and a colon, as in "+LIST: <tmgi>"`)
	}
	if strings.Count(body, "[") != strings.Count(body, "]") || strings.Contains(strings.TrimRight(body, "] "), "]") {
		return pattern{}, errors.New("every [ needs its ] at the end of the pattern")
	}
	p := pattern{prefix: head + ":"}
	body = strings.ReplaceAll(strings.TrimRight(body, "] "), "[,", ",[")
	if body == "" {
		return p, nil
	}
	for text := range strings.SplitSeq(body, ",") {
		f, err := parseField(strings.TrimSpace(text), names)
		if err != nil {
			return pattern{}, err
		}
		if n := len(p.fields); n > 0 && p.fields[n-1].kind == rest {
			return pattern{}, errors.New("nothing can follow a <name...> field")
		}
		if _, twice := p.field(f.text); twice && f.kind != fixed && slices.Contains(names, f.text) {
			return pattern{}, fmt.Errorf("<%s> stands twice", f.text)
		}
		p.fields = append(p.fields, f)
	}
	return p, nil
}

func parseField(text string, names []string) (field, error) {
	var f field
	text, f.mayEnd = strings.CutPrefix(text, "[")
	f.text = unquote(text)
	if strings.HasPrefix(f.text, "<") && strings.HasSuffix(f.text, ">") {
		f.kind, f.text = single, f.text[1:len(f.text)-1]
		if name, ok := strings.CutPrefix(f.text, "n*"); ok {
			f.kind, f.text = counted, name
		} else if name, ok := strings.CutSuffix(f.text, "..."); ok {
			f.kind, f.text = rest, name
		}
	}
	switch {
	case strings.ContainsAny(f.text, "<>["):
		return f, fmt.Errorf("%q is neither a fixed value nor one <name>", text)
	case f.kind == fixed || strings.HasPrefix(f.text, "_"):
		return f, nil
	case !slices.Contains(names, f.text):
		return f, fmt.Errorf("%w; a name that begins with _ is ignored", unknownName(f.text, names))
	case f.kind != single && f.text != nameArea:
		return f, fmt.Errorf("<%s> cannot be a list", f.text)
	}
	return f, nil
}

func (p pattern) field(name string) (field, bool) {
	for _, f := range p.fields {
		if f.kind != fixed && f.text == name {
			return f, true
		}
	}
	return field{}, false
}

func (p pattern) has(name string) bool {
	_, ok := p.field(name)
	return ok
}

// record holds the values of a line's named fields.
type record map[string][]string

func (r record) value(name string) (string, bool) {
	if len(r[name]) == 0 {
		return "", false
	}
	return r[name][0], true
}

// The ways in which a line does not match.
var (
	errOtherLine = errors.New("a line of another kind")
	errGarbled   = errors.New("a garbled line")
)

func (p pattern) match(line string) (record, error) {
	body, ours := strings.CutPrefix(strings.TrimSpace(line), p.prefix)
	if !ours {
		return nil, errOtherLine
	}
	values, r := splitValues(body), record{}
	for _, f := range p.fields {
		if len(values) == 0 && (f.mayEnd || f.kind == rest) {
			break
		}
		taken, left, err := f.take(values)
		if err != nil {
			return nil, err
		}
		values = left
		if f.kind != fixed {
			r[f.text] = taken
		}
	}
	return r, nil
}

// take divides values into those of this field and those after it.
func (f field) take(values []string) (taken, left []string, err error) {
	switch {
	case len(values) == 0:
		return nil, nil, errGarbled
	case f.kind == fixed && values[0] != f.text:
		return nil, nil, errOtherLine
	case f.kind == rest:
		return values, nil, nil
	case f.kind == counted:
		n, err := strconv.Atoi(values[0])
		if err != nil || n < 0 || n >= len(values) {
			return nil, nil, errGarbled
		}
		return values[1 : 1+n], values[1+n:], nil
	}
	return values[:1], values[1:], nil
}

// splitValues splits at the commas outside strings (V.250 5.4.2).
func splitValues(body string) []string {
	if strings.TrimSpace(body) == "" {
		return nil
	}
	var values []string
	start, quoted := 0, false
	for i := range len(body) {
		switch {
		case body[i] == '"':
			quoted = !quoted
		case body[i] == ',' && !quoted:
			values, start = append(values, unquote(body[start:i])), i+1
		}
	}
	return append(values, unquote(body[start:]))
}

func unquote(value string) string {
	value = strings.TrimSpace(value)
	if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}
