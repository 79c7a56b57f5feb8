// Package plain makes text from the network or from an app safe to print: it
// cannot move the cursor, start a terminal escape or reorder what stands around
// it.
package plain

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Line returns text as one line. Control and format characters, and octets
// that are not UTF-8, are written as in a Go string: \n, \x1b, \u202e.
func Line(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(text[:size])
		} else {
			quoted := strconv.Quote(text[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[size:]
	}
	return out.String()
}

// Lines is [Line] for each line of a text, such as an SDP. Lines end in LF or
// CRLF, and are returned with LF.
func Lines(text string) string {
	lines := strings.Split(strings.ReplaceAll(text, "\r\n", "\n"), "\n")
	for i, line := range lines {
		lines[i] = Line(line)
	}
	return strings.Join(lines, "\n")
}

// Replace returns text with a stand-in for each character that does not print.
// It suits a header or an SDP line, where the escapes of [Line] have no meaning.
func Replace(text string, standIn rune) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return standIn
	}, text)
}

// Cut returns the whole characters of text that fit in limit octets.
func Cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	for limit > 0 && !utf8.RuneStart(text[limit]) {
		limit--
	}
	return text[:limit]
}

// JSON returns valid JSON with the same meaning. It escapes what package json
// leaves as it is: DEL, the C1 controls and format characters.
func JSON(data []byte) []byte {
	out := make([]byte, 0, len(data))
	for _, r := range string(data) {
		// Below the space, valid JSON has only the white space between values.
		if r < ' ' || unicode.IsGraphic(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}
