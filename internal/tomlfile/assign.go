package tomlfile

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

const maxFaults = 20

// decoder stores the tree of values in a Go value, and gathers the faults.
type decoder struct {
	*Document
	faults []error
}

func (d *decoder) assign(v *value, to reflect.Value) {
	d.lines[v.key] = v.line
	if to.Kind() == reflect.Pointer {
		to.Set(reflect.New(to.Type().Elem()))
		to = to.Elem()
	}
	var err error
	switch _, isText := to.Addr().Interface().(encoding.TextUnmarshaler); {
	case !isText && (to.Kind() == reflect.Struct || to.Kind() == reflect.Map):
		err = d.table(v, to)
	case !isText && to.Kind() == reflect.Slice:
		err = d.list(v, to)
	default:
		err = scalar(v, to)
	}
	d.note(v, err)
}

func (d *decoder) note(v *value, err error) {
	if err != nil && len(d.faults) < maxFaults {
		d.faults = append(d.faults, &Error{d.name, v.line, v.key, err})
	}
}

func (d *decoder) table(v *value, to reflect.Value) error {
	switch {
	case v.kind == unstable.Array && len(v.parts) > 0 && v.parts[0].kind == unstable.Table:
		return errors.New("there is only one: write the header in single brackets")
	case v.kind != unstable.Table:
		return v.isNot("a table")
	case to.Kind() == reflect.Map:
		to.Set(reflect.MakeMap(to.Type()))
		for _, member := range v.parts {
			entry := reflect.New(to.Type().Elem()).Elem()
			d.assign(member, entry)
			to.SetMapIndex(reflect.ValueOf(member.name).Convert(to.Type().Key()), entry)
		}
		return nil
	}
	var known []string
	fields := map[string][]int{}
	for _, field := range reflect.VisibleFields(to.Type()) {
		if name, _, _ := strings.Cut(field.Tag.Get("toml"), ","); name != "" && name != "-" {
			known, fields[name] = append(known, name), field.Index
		}
	}
	for _, member := range v.parts {
		if index, ok := fields[member.name]; ok {
			d.assign(member, to.FieldByIndex(index))
		} else {
			d.note(member, fmt.Errorf("unknown key; known here: %s", strings.Join(known, ", ")))
		}
	}
	return nil
}

// list takes a lone scalar for a list of one.
func (d *decoder) list(v *value, to reflect.Value) error {
	items := v.parts
	item := reflect.New(to.Type().Elem())
	_, isText := item.Interface().(encoding.TextUnmarshaler)
	switch ofTables := !isText && item.Elem().Kind() == reflect.Struct; {
	case v.kind == unstable.Array:
	case v.kind == unstable.Table && ofTables:
		return errors.New("there may be several: write the header in double brackets")
	case v.kind == unstable.Table || ofTables:
		return v.isNot("a list in brackets")
	default:
		items = []*value{v}
	}
	to.Set(reflect.MakeSlice(to.Type(), len(items), len(items)))
	for i, item := range items {
		d.assign(item, to.Index(i))
	}
	return nil
}

// scalar goes by how a value is spelled, whether or not it has quotes.
func scalar(v *value, to reflect.Value) error {
	word := strings.TrimSpace(v.text)
	// Digits are the same as text, but 0x10 could mean "10" or "16".
	isText := v.kind == unstable.String || v.kind == unstable.Integer && strings.Trim(word, "-0123456789") == ""
	switch custom, isCustom := to.Addr().Interface().(encoding.TextUnmarshaler); {
	case to.Type() == reflect.TypeFor[Duration]() && v.kind != unstable.String && word != "0":
		return v.isNot(`a time with its unit in quotes, such as "2s"`)
	case isCustom && (isText || v.kind == unstable.Integer):
		return custom.UnmarshalText([]byte(v.text))
	case isCustom, to.Kind() == reflect.String && !isText:
		return v.isNot("text in quotes")
	case to.Kind() == reflect.String:
		to.SetString(v.text)
	case to.Kind() == reflect.Bool:
		if !strings.EqualFold(word, "true") && !strings.EqualFold(word, "false") {
			return v.isNot("true or false")
		}
		to.SetBool(strings.EqualFold(word, "true"))
	case to.CanFloat():
		x, err := strconv.ParseFloat(strings.ReplaceAll(word, "_", ""), 64)
		if n, notWhole := strconv.ParseInt(word, 0, 64); err != nil && notWhole == nil {
			x, err = float64(n), nil
		}
		if err != nil {
			return v.isNot("a number")
		}
		to.SetFloat(x)
	default:
		return integer(v, word, to)
	}
	return nil
}

func integer(v *value, word string, to reflect.Value) error {
	if advice := numberAdvice(strings.Replace(word, "0X", "0x", 1)); advice != "" && v.kind != unstable.Integer {
		return errors.New("expected a whole number: " + advice)
	}
	n, err := strconv.ParseInt(strings.TrimSuffix(word, ".0"), 0, 64)
	if errors.Is(err, strconv.ErrSyntax) {
		return v.isNot("a whole number")
	}
	lowest, highest := int64(0), int64(math.MaxInt64>>max(63-to.Type().Bits(), 0))
	if to.CanInt() {
		highest = math.MaxInt64 >> (64 - to.Type().Bits())
		lowest = -highest - 1
	}
	if err != nil || n < lowest || n > highest {
		return fmt.Errorf("%.40s is not from %d to %d", word, lowest, highest)
	}
	to.Set(reflect.ValueOf(n).Convert(to.Type()))
	return nil
}

func (v *value) isNot(want string) error {
	got, ok := map[unstable.Kind]string{
		unstable.String: "text in quotes", unstable.Bool: "true or false", unstable.Integer: "a whole number",
		unstable.Float: "a number", unstable.Array: "a list in brackets", unstable.Table: "a table",
	}[v.kind]
	if !ok {
		got = "a date or time of day"
	}
	return fmt.Errorf("expected %s, not %s", want, got)
}
