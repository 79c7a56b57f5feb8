package dialect

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"mcpttd/internal/textfile"
	"mcpttd/internal/tomlfile"
)

const maxFile = 64 << 10

//go:embed builtin/*.toml
var builtin embed.FS

// Load returns the built-in dialect of this name, in any letter case, or else
// reads the file at this path.
func Load(name string) (*Dialect, error) {
	data, err := builtin.ReadFile("builtin/" + strings.ToLower(name) + ".toml")
	if err != nil {
		data, err = textfile.Read(name)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%q is neither a file nor one of mediatek, huawei, 27007 and none", name)
	case err != nil:
		return nil, err
	case len(data) > maxFile:
		return nil, fmt.Errorf("%s: a dialect file has %d KiB at most", name, maxFile>>10)
	}
	return Parse(name, data)
}

// Parse reads a dialect file. An error begins with name, the line and the key.
func Parse(name string, data []byte) (*Dialect, error) {
	var f file
	document, err := tomlfile.Decode(name, textfile.Normalize(data), &f)
	if err != nil {
		return nil, err
	}
	return f.compile(&checker{document: document})
}
