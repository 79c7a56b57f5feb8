// Package tomlfile decodes the TOML that people write by hand: configurations,
// dialects and scenarios. It reads whatever is unambiguous, such as a number in
// quotes. Each error names the file, the line and the key, in the writer's
// terms rather than Go's.
package tomlfile

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"mcpttd/internal/plain"
	"mcpttd/internal/textfile"
)

// Error is a fault at one place of a file.
type Error struct {
	File string
	Line int
	// Key is a path such as "user[2].public_id", which counts from 1. It is
	// empty for a line that has no key.
	Key string
	Err error
}

func (e *Error) Error() string {
	text := e.Err.Error()
	if e.Key != "" {
		text = e.Key + ": " + text
	}
	return plain.Line(fmt.Sprintf("%s:%d: %s", e.File, e.Line, text))
}

func (e *Error) Unwrap() error { return e.Err }

// Document knows where the keys of a decoded file stand, so that a value that
// proves wrong later can be blamed at its line.
type Document struct {
	name  string
	lines map[string]int
}

// Decode fills the struct that v points to, whose fields have toml tags.
// Members that the text lacks keep their values. An unknown key is an error.
// Every error is an [*Error], or several joined.
func Decode(name string, text []byte, v any) (*Document, error) {
	root, err := parse(name, textfile.Normalize(text))
	if err != nil {
		return nil, err
	}
	d := decoder{Document: &Document{name, map[string]int{}}}
	d.assign(root, reflect.ValueOf(v).Elem())
	if len(d.faults) > 0 {
		return nil, errors.Join(d.faults...)
	}
	return d.Document, nil
}

// Has reports whether the file gives a key or a table.
func (d *Document) Has(key string) bool { return d.lines[key] > 0 }

// Errorf returns an [*Error] at the line of key. A key that the file lacks is
// put at the nearest table around it, or else at line 1.
func (d *Document) Errorf(key, format string, args ...any) error {
	at := key
	for at != "" && !d.Has(at) {
		at = at[:max(strings.LastIndexAny(at, ".["), 0)]
	}
	return &Error{File: d.name, Line: max(d.lines[at], 1), Key: key, Err: fmt.Errorf(format, args...)}
}

// Choose returns the choice that value spells in any letter case. With an error
// it returns the first choice.
func Choose[T ~string](value T, choices ...T) (T, error) {
	names := make([]string, len(choices))
	for i, choice := range choices {
		if strings.EqualFold(strings.TrimSpace(string(value)), string(choice)) {
			return choice, nil
		}
		names[i] = strconv.Quote(string(choice))
	}
	if value == "" {
		return choices[0], fmt.Errorf("missing: give one of %s", strings.Join(names, ", "))
	}
	return choices[0], fmt.Errorf("%.40q is not one of %s", value, strings.Join(names, ", "))
}

// Duration is a length of time written as text, such as "1.5s". A bare number
// is refused, since it has no unit.
type Duration struct{ time.Duration }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) (err error) {
	compact := regexp.MustCompile(` +([a-z])`).ReplaceAllString(strings.ToLower(strings.TrimSpace(string(text))), "$1")
	if d.Duration, err = time.ParseDuration(compact); err != nil {
		return fmt.Errorf(`%.40q is not a time such as "500ms", "2s" or "10m"`, text)
	}
	return nil
}

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }
