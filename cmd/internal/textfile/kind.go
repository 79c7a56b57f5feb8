package textfile

import (
	"encoding"
	"fmt"
	"math"
	"reflect"
	"strconv"

	"github.com/pelletier/go-toml/v2/unstable"
)

// kind is a kind of value, in the words of an error.
type kind string

const (
	aText     kind = "text in quotes"
	aTime     kind = `a time with its unit in quotes, such as "2s"`
	anInteger kind = "a whole number"
	aNumber   kind = "a number"
	aBoolean  kind = "true or false"
	aList     kind = "a list in brackets"
	aTable    kind = "a table"
	aDate     kind = "a date or time of day"
)

func kindOf(t reflect.Type) kind {
	switch k := t.Kind(); {
	case k == reflect.String, reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		return aText
	case k == reflect.Bool:
		return aBoolean
	case k == reflect.Float32, k == reflect.Float64:
		return aNumber
	case k == reflect.Slice, k == reflect.Array:
		return aList
	case k == reflect.Struct, k == reflect.Map:
		return aTable
	}
	return anInteger
}

func kindOfNode(node *unstable.Node) kind {
	switch node.Kind {
	case unstable.String:
		return aText
	case unstable.Bool:
		return aBoolean
	case unstable.Integer:
		return anInteger
	case unstable.Float:
		return aNumber
	case unstable.Array:
		return aList
	case unstable.InlineTable:
		return aTable
	}
	return aDate
}

// checkRange says whether a TOML integer fits an integer type. One that does
// not parse is left to the decoder.
func checkRange(t reflect.Type, text []byte) error {
	n, err := strconv.ParseInt(string(text), 0, 64)
	if err != nil {
		return nil
	}
	var lowest, highest int64
	switch zero := reflect.Zero(t); {
	case zero.CanInt():
		highest = math.MaxInt64 >> (64 - t.Bits())
		lowest = -highest - 1
	case zero.CanUint():
		highest = math.MaxInt64 >> max(63-t.Bits(), 0)
	default:
		return nil
	}
	if n < lowest || n > highest {
		return fmt.Errorf("%s is not from %d to %d", text, lowest, highest)
	}
	return nil
}
