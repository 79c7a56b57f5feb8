package dialect

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFile = 64 << 10

//go:embed builtin/*.toml
var builtin embed.FS

// Load returns the built-in dialect of this name, or else reads the file at
// this path.
func Load(name string) (*Dialect, error) {
	data, err := builtin.ReadFile("builtin/" + name + ".toml")
	if err != nil {
		data, err = readFile(name)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is neither a file nor one of mediatek, huawei, 27007 and none", name)
	}
	if err != nil {
		return nil, err
	}
	return Parse(name, data)
}

func readFile(path string) ([]byte, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a pipe with no writer must not hang
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if len(data) > maxFile {
		return nil, fmt.Errorf("%s: a dialect file has %d KiB at most", path, maxFile>>10)
	}
	return data, err
}

// Parse reads a dialect file. An error begins with name, the line and the key.
func Parse(name string, data []byte) (*Dialect, error) {
	data = normalize(data)
	var f file
	if err := toml.NewDecoder(bytes.NewReader(data)).DisallowUnknownFields().Decode(&f); err != nil {
		return nil, decodeError(name, err)
	}
	d, fault := f.compile()
	if fault != nil {
		return nil, fmt.Errorf("%s:%d: %s: %w", name, lineOf(data, fault.key), fault.key, fault.err)
	}
	return d, nil
}

// normalize undoes what editors on other systems do to a text file.
func normalize(data []byte) []byte {
	unmarked := unicode.UTF8
	switch bytes.IndexByte(data, 0) { // TOML begins with an ASCII character
	case 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case 1:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	// The decoders replace what they cannot read, and so never fail.
	data, _, _ = transform.Bytes(unicode.BOMOverride(unmarked.NewDecoder()), data)
	return []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data)))
}

func decodeError(name string, err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		first := &unknown.Errors[0]
		line, _ := first.Position()
		return fmt.Errorf("%s:%d: %s: unknown key", name, line, strings.Join(first.Key(), "."))
	}
	bad, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", name, err)
	}
	line, _ := bad.Position()
	if key := strings.Join(bad.Key(), "."); key != "" {
		return fmt.Errorf("%s:%d: %s: %w", name, line, key, err)
	}
	return fmt.Errorf("%s:%d: %w", name, line, err)
}

// lineOf finds a key such as "event[2].line". A key that the file lacks is put
// at its table, or else at line 1.
func lineOf(data []byte, key string) int {
	var parser unstable.Parser
	parser.Reset(data)
	line, table, repeats := 1, "", map[string]int{}
	for parser.NextExpression() {
		node := parser.Expression()
		path, at := keyOf(&parser, node)
		switch node.Kind {
		case unstable.ArrayTable:
			repeats[path]++
			path = fmt.Sprintf("%s[%d]", path, repeats[path])
			table = path + "."
		case unstable.Table:
			table = path + "."
		default:
			path = table + path
		}
		if path == key || strings.HasPrefix(key, path+".") || strings.HasPrefix(key, path+"[") {
			line = at
		}
	}
	return line
}

func keyOf(parser *unstable.Parser, node *unstable.Node) (path string, line int) {
	var parts []string
	for keys := node.Key(); keys.Next(); {
		parts = append(parts, string(keys.Node().Data))
		line = parser.Shape(keys.Node().Raw).Start.Line
	}
	return strings.Join(parts, "."), line
}
