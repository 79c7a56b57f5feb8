package textfile

import (
	"bytes"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"sort"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

const maxFaults = 20

// survey walks a TOML text beside the Go type that is to hold it. It notes
// where each key stands, and finds unknown keys and values of the wrong kind,
// which the decoder would describe in Go's terms and without their index.
type survey struct {
	*Document
	parser  unstable.Parser
	starts  []int          // the offset of each line
	marks   []mark         // in the order of the text
	repeats map[string]int // the tables so far in each array of tables
	table   place          // the last header
	end     int            // an offset in the last line that parsed; -1 if none did
	faults  []error
}

type mark struct {
	offset int
	key    string
}

// place is a key and the type of its value. The type is nil below a fault.
type place struct {
	key  string
	want reflect.Type
}

func newSurvey(name string, text []byte) *survey {
	s := &survey{Document: &Document{name, map[string]int{}}, starts: []int{0}, repeats: map[string]int{}, end: -1}
	for i, c := range text {
		if c == '\n' {
			s.starts = append(s.starts, i+1)
		}
	}
	s.parser.Reset(text)
	return s
}

func (s *survey) run(root reflect.Type) {
	top := place{want: pointee(root)}
	s.table = top
	for s.parser.NextExpression() {
		node := s.parser.Expression()
		if node.Kind == unstable.KeyValue {
			s.keyValue(s.table, node)
			s.end = int(node.Raw.Offset + node.Raw.Length - 1)
			continue
		}
		at, offset := s.descend(top, node)
		s.table, s.end = s.header(at, offset, node.Kind), offset
	}
}

// descend follows a dotted key, and returns where it leads and its offset.
func (s *survey) descend(at place, node *unstable.Node) (_ place, offset int) {
	for keys := node.Key(); keys.Next(); {
		name := string(keys.Node().Data)
		offset = int(keys.Node().Raw.Offset)
		if n := s.repeats[at.key]; n > 0 {
			at = at.item(n)
		}
		at = s.member(at, name, offset)
		s.note(at, offset)
	}
	return at, offset
}

func (s *survey) member(table place, name string, offset int) place {
	at := place{key: join(table.key, fmt.Sprintf("%.64s", name))}
	if !s.expect(table, offset, aTable) {
		return at
	}
	if table.want.Kind() == reflect.Map {
		return place{at.key, pointee(table.want.Elem())}
	}
	var known []string
	for _, field := range reflect.VisibleFields(table.want) {
		switch tag, _, _ := strings.Cut(field.Tag.Get("toml"), ","); tag {
		case "", "-":
		case name:
			return place{at.key, pointee(field.Type)}
		default:
			known = append(known, tag)
		}
	}
	s.fault(at, offset, "unknown key; known here: %s", strings.Join(known, ", "))
	return at
}

func (s *survey) header(at place, offset int, kind unstable.Kind) place {
	list := at.want != nil && kindOf(at.want) == aList && kindOf(at.item(1).want) == aTable
	switch {
	case kind == unstable.Table && list:
		s.fault(at, offset, "there may be several: write the header in double brackets")
	case kind == unstable.ArrayTable && list:
		s.repeats[at.key]++
		at = at.item(s.repeats[at.key])
		s.note(at, offset)
		return at
	case !s.expect(at, offset, aTable):
	case kind == unstable.ArrayTable:
		s.fault(at, offset, "there is only one: write the header in single brackets")
	default:
		s.lines[at.key] = s.lineAt(offset)
		return at
	}
	return place{key: at.key}
}

func (s *survey) keyValue(table place, node *unstable.Node) {
	at, offset := s.descend(table, node)
	s.value(at, offset, node.Value())
}

func (s *survey) value(at place, offset int, node *unstable.Node) {
	if !s.expect(at, offset, kindOfNode(node)) {
		return
	}
	if node.Kind == unstable.Integer {
		if err := checkRange(at.want, node.Data); err != nil {
			s.fault(at, offset, "%w", err)
		}
	}
	n := 0
	for children := node.Children(); children.Next(); {
		child := children.Node()
		if node.Kind == unstable.InlineTable {
			s.keyValue(at, child)
			continue
		}
		n++
		offset = max(offset, int(child.Raw.Offset)) // not every kind of node has one
		s.note(at.item(n), offset)
		s.value(at.item(n), offset, child)
	}
}

// expect reports whether a value of this kind may stand at a place.
func (s *survey) expect(at place, offset int, got kind) bool {
	if at.want == nil {
		return false
	}
	want := kindOf(at.want)
	if got != want && at.want == reflect.TypeFor[Duration]() {
		want = aTime
	}
	if got != want && (got != anInteger || want != aNumber) {
		s.fault(at, offset, "expected %s, not %s", want, got)
		return false
	}
	return true
}

func (s *survey) note(at place, offset int) {
	s.marks = append(s.marks, mark{offset, at.key})
	if !s.Has(at.key) {
		s.lines[at.key] = s.lineAt(offset)
	}
}

func (s *survey) fault(at place, offset int, format string, args ...any) {
	if len(s.faults) < maxFaults {
		s.faults = append(s.faults, &Error{s.name, s.lineAt(offset), at.key, fmt.Errorf(format, args...)})
	}
}

func (s *survey) lineAt(offset int) int { return sort.SearchInts(s.starts, offset+1) }

// keyAt returns the last key at or before an offset.
func (s *survey) keyAt(offset int) string {
	for _, m := range slices.Backward(s.marks) {
		if m.offset <= offset {
			return m.key
		}
	}
	return ""
}

// brokenKey returns the key of the expression that did not parse, if it has one.
func (s *survey) brokenKey(text []byte) string {
	if s.end >= 0 {
		_, text, _ = bytes.Cut(text[s.end:], []byte("\n"))
	}
	found := regexp.MustCompile(`^(?:\s|#.*\n)*([\w.-]{1,64})`).FindSubmatch(text)
	if found == nil {
		return ""
	}
	return join(s.table.key, string(found[1]))
}

func (p place) item(n int) place {
	item := place{key: fmt.Sprintf("%s[%d]", p.key, n)}
	if p.want != nil {
		item.want = pointee(p.want.Elem())
	}
	return item
}

func join(table, name string) string {
	if table == "" {
		return name
	}
	return table + "." + name
}

func pointee(t reflect.Type) reflect.Type {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t
}
