// Package textfile forwards to internal/textfile and internal/tomlfile.
package textfile

import (
	"mcpttd/internal/textfile"
	"mcpttd/internal/tomlfile"
)

// The types of tomlfile.
type (
	Document = tomlfile.Document
	Duration = tomlfile.Duration
	Error    = tomlfile.Error
)

// The functions of both packages.
var (
	Read       = textfile.Read
	ToUTF8     = textfile.ToUTF8
	DecodeTOML = tomlfile.Decode
)
