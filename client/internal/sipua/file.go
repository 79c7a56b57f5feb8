package sipua

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"unicode"

	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	maxSecret = 16 << 10
	maxPEM    = 1 << 20
)

// readText reads a small file, also one with a byte-order mark or in UTF-16.
func readText(what, path string, limit int64) ([]byte, error) {
	text, err := readRegular(path, limit)
	if err == nil {
		text, _, err = transform.Bytes(utf.BOMOverride(transform.Nop), text)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the %s %s: %w", what, path, cause(err))
	}
	return text, nil
}

func readRegular(path string, limit int64) ([]byte, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // opening a FIFO must not hang
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("not a regular file")
	case info.Size() > limit:
		return nil, fmt.Errorf("over %d KiB", limit>>10)
	}
	return io.ReadAll(io.LimitReader(f, limit))
}

// readSecret reads a file of one line. Its errors say nothing of the content.
func readSecret(what, path string) (string, error) {
	text, err := readText(what, path, maxSecret)
	secret := strings.TrimRight(string(text), "\r\n")
	switch {
	case err != nil:
		return "", err
	case secret == "":
		return "", fmt.Errorf("the %s %s is empty", what, path)
	case strings.ContainsFunc(secret, unicode.IsControl):
		return "", fmt.Errorf("the %s %s holds more than one line of text", what, path)
	}
	return secret, nil
}
