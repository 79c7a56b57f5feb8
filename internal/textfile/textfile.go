// Package textfile reads the files that people write by hand, however their
// editor saved them.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"syscall"

	"golang.org/x/text/encoding/unicode"
)

const maxSize = 4 << 20

// Read returns a file's text as UTF-8 with line feeds and no byte-order mark.
// The file may be UTF-8 or UTF-16, and has 4 MiB at most.
func Read(path string) ([]byte, error) { return read(path, maxSize) }

func read(path string, limit int) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a pipe with no writer must not hang
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if err != nil {
		return nil, err
	}
	switch {
	case len(data) <= limit:
		return Normalize(data), nil
	case limit < 1<<20:
		return nil, fmt.Errorf("%s: the file has more than %d KiB", path, limit>>10)
	}
	return nil, fmt.Errorf("%s: the file has more than %d MiB", path, limit>>20)
}

// ToUTF8 undoes the encoding that an editor chose for a text that begins with an
// ASCII character, and reports whether that was UTF-16. It leaves octets that
// are not UTF-8 in place, for a parser to refuse: a code page cannot be guessed.
func ToUTF8(data []byte) (text []byte, converted bool) {
	order, converted := utf16Order(data)
	if converted {
		// The decoder replaces what it cannot read, and so never fails.
		data, _ = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data)
	}
	return bytes.TrimLeft(data, "\ufeff"), converted
}

// Normalize returns a text as UTF-8 with line feeds and no byte-order mark.
func Normalize(data []byte) []byte {
	data, _ = ToUTF8(data)
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
}

// utf16Order knows UTF-16 by its mark, or by the zero half of the ASCII
// character that these files begin with.
func utf16Order(data []byte) (unicode.Endianness, bool) {
	switch {
	case len(data) < 2:
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return unicode.LittleEndian, true
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return unicode.BigEndian, true
	}
	return unicode.BigEndian, false
}
