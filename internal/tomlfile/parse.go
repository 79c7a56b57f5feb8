package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"sort"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// value is a part of a file, with its place.
type value struct {
	key  string // the whole path
	name string // its last part, in a table
	line int
	kind unstable.Kind // Table and Array also stand for their other spellings
	text string        // of a scalar, without quotes
	// parts are a table's members or a list's items, in the file's order.
	parts   []*value
	members map[string]*value
}

func (v *value) member(name string, line int) *value {
	if v.kind == unstable.Array && len(v.parts) > 0 { // a header goes on in the last table of a list
		v = v.parts[len(v.parts)-1]
	}
	if v.members == nil {
		v.members = map[string]*value{}
	}
	if v.members[name] == nil {
		v.members[name] = &value{key: join(v.key, fmt.Sprintf("%.64s", name)), name: name, line: line, kind: unstable.Table}
		v.parts = append(v.parts, v.members[name])
	}
	return v.members[name]
}

func (v *value) addItem(line int) *value {
	item := &value{key: fmt.Sprintf("%s[%d]", v.key, len(v.parts)+1), line: line, kind: unstable.Table}
	v.kind, v.parts = unstable.Array, append(v.parts, item)
	return item
}

func join(table, name string) string { return strings.TrimPrefix(table+"."+name, ".") }

// parser builds the tree of values. The library's own decoder keeps no lines,
// so it only judges the syntax.
type parser struct {
	unstable.Parser
	text   []byte
	starts []int          // the offset of each line
	keys   map[int]string // the last key that begins on each line
	table  *value         // of the last header
	parsed int            // the last line that was read
}

func parse(name string, text []byte) (*value, error) {
	root := &value{line: 1, kind: unstable.Table}
	p := &parser{text: text, starts: []int{0}, keys: map[int]string{}, table: root}
	for i, c := range text {
		if c == '\n' {
			p.starts = append(p.starts, i+1)
		}
	}
	for p.Reset(text); p.NextExpression(); {
		node := p.Expression()
		if node.Kind == unstable.KeyValue {
			p.fill(p.follow(p.table, node), node.Value())
			p.parsed = p.lineAt(node.Raw.Offset + node.Raw.Length - 1)
			continue
		}
		p.table = p.follow(root, node)
		p.parsed = p.lineOf(node.Child())
		if node.Kind == unstable.ArrayTable {
			p.table = p.table.addItem(p.parsed)
		}
		p.table.line = p.parsed
	}
	if err := toml.Unmarshal(text, new(map[string]any)); err != nil {
		return nil, p.explain(name, err)
	}
	return root, nil
}

// follow returns the value that a dotted key names.
func (p *parser) follow(v *value, node *unstable.Node) *value {
	for keys := node.Key(); keys.Next(); {
		line := p.lineOf(keys.Node())
		v = v.member(string(keys.Node().Data), line)
		p.keys[line] = v.key
	}
	return v
}

func (p *parser) fill(v *value, node *unstable.Node) {
	if node.Kind != unstable.InlineTable {
		v.kind, v.text = node.Kind, string(node.Data)
	}
	line := v.line
	for children := node.Children(); children.Next(); {
		child := children.Node()
		if node.Kind == unstable.InlineTable {
			p.fill(p.follow(v, child), child.Value())
			continue
		}
		line = max(line, p.lineOf(child)) // not every kind of node has an offset
		p.fill(v.addItem(line), child)
	}
}

func (p *parser) lineOf(node *unstable.Node) int { return p.lineAt(node.Raw.Offset) }

func (p *parser) lineAt(offset uint32) int { return sort.SearchInts(p.starts, int(offset)+1) }

// explain gives a syntax error its key and, for the usual slips, the cure.
func (p *parser) explain(name string, err error) error {
	fault := &Error{File: name, Line: 1, Err: errors.New(strings.TrimPrefix(err.Error(), "toml: "))}
	bad, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fault
	}
	line, column := bad.Position()
	fault.Line, fault.Key = line, p.keys[line]
	if line <= p.parsed { // a key that is given twice, or a number out of range
		return fault
	}
	rest := p.text[p.starts[min(p.parsed, len(p.starts)-1)]:]
	if found := regexp.MustCompile(`^(?:\s|#.*\n)*([\w.-]{1,64})`).FindSubmatch(rest); found != nil {
		fault.Key = join(p.table.key, string(found[1]))
	}

	written, _, _ := bytes.Cut(p.text[p.starts[min(line, len(p.starts))-1]:], []byte("\n"))
	at := min(column-1, len(written))
	before, word := string(written[:at]), ""
	if i := strings.LastIndexAny(before, "=,["); i >= 0 {
		word = regexp.MustCompile(`^\s*([^\s,#\]}]*)`).FindStringSubmatch(string(written[i+1:]))[1]
	}
	switch r, size := utf8.DecodeRune(written[at:]); {
	case !utf8.Valid(written):
		fault.Err = errors.New("the line is not UTF-8: save the file as UTF-8")
	case size > 1: // the library would name its first octet
		fault.Err = fmt.Errorf("unexpected character %#U: spaces and quotes must be the plain ASCII ones", r)
	case numberAdvice(word) != "":
		fault.Err = fmt.Errorf("%s is not a value: %s, or %[1]q for text", word, numberAdvice(word))
	case word != "" && !strings.ContainsAny(word, `"'{`) && strings.Contains(before, "=") && unicode.IsGraphic(r):
		fault.Err = fmt.Errorf("%w: text needs quotes around it", fault.Err)
	}
	return fault
}

// numberAdvice says how to write a number that was copied from a modem, which
// prints hex with no prefix. It is empty for any other word.
func numberAdvice(word string) string {
	digits := strings.TrimPrefix(word, "0X")
	switch {
	case digits == "" || len(digits) > 16 || strings.Trim(digits, "0123456789abcdefABCDEF") != "":
		return ""
	case digits != word || strings.Trim(digits, "0123456789") != "":
		return "write 0x" + digits + " for a number in hex"
	case len(digits) > 1 && digits[0] == '0':
		return "write 0x" + digits + " for a number in hex, " + strings.TrimLeft(digits[:len(digits)-1], "0") + digits[len(digits)-1:] + " for a decimal one"
	}
	return ""
}
