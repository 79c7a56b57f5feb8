package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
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
	return printable(fmt.Sprintf("%s:%d: %s", e.File, e.Line, text))
}

func (e *Error) Unwrap() error { return e.Err }

// printable escapes what a terminal would obey or hide.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// Duration is a length of time written as text, such as "1.5s". A bare number
// is refused, since it has no unit.
type Duration struct{ time.Duration }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) (err error) {
	if d.Duration, err = time.ParseDuration(string(text)); err != nil {
		return fmt.Errorf(`%.40q is not a time such as "500ms", "2s" or "10m"`, text)
	}
	return nil
}

// Document knows where the keys of a decoded file stand, so that a value that
// proves wrong later can be blamed at its line.
type Document struct {
	name  string
	lines map[string]int
}

// DecodeTOML fills the struct that v points to, whose fields have toml tags.
// Members that the text lacks keep their values. An unknown key is an error.
// Every error is an [*Error], or several joined.
func DecodeTOML(name string, text []byte, v any) (*Document, error) {
	text = normalize(text)
	s := newSurvey(name, text)
	s.run(reflect.TypeOf(v))
	if len(s.faults) > 0 {
		return nil, errors.Join(s.faults...)
	}
	if err := toml.Unmarshal(text, v); err != nil {
		return nil, s.locate(text, err)
	}
	return s.Document, nil
}

// locate turns an error of the decoder.
func (s *survey) locate(text []byte, err error) error {
	fault := &Error{File: s.name, Line: 1, Err: errors.New(strings.TrimPrefix(err.Error(), "toml: "))}
	bad, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fault
	}
	line, column := bad.Position()
	fault.Line = line
	start := s.starts[min(line, len(s.starts))-1]
	written, _, _ := bytes.Cut(text[start:], []byte("\n"))
	offset := min(start+column-1, len(text))
	if s.parser.Error() == nil || len(bad.Key()) > 0 {
		fault.Key = s.keyAt(offset)
		return fault
	}
	fault.Key = s.brokenKey(text)
	if !utf8.Valid(written) {
		fault.Err = errors.New("the line is not UTF-8: save the file as UTF-8")
	} else if r, size := utf8.DecodeRune(text[offset:]); size > 1 { // the parser would name its first octet
		fault.Err = fmt.Errorf("unexpected character %#U: spaces and quotes must be the plain ASCII ones", r)
	} else if strings.HasSuffix(fault.Err.Error(), "at start of value") && unicode.IsGraphic(r) {
		fault.Err = fmt.Errorf("%w: text needs quotes around it", fault.Err)
	}
	return fault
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
