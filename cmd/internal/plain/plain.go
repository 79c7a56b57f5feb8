// Package plain forwards to internal/plain.
package plain

import "mcpttd/internal/plain"

// The functions of internal/plain.
var Line, Lines, JSON = plain.Line, plain.Lines, plain.JSON
