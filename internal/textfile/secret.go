package textfile

import (
	"bytes"
	"fmt"
	"os"
	"unicode"
)

const (
	maxSecret = 16 << 10
	maxPEM    = 1 << 20
)

// ReadSecret returns the one line of a password or token file. Its errors name
// the file, and say nothing of the content.
func ReadSecret(path string) (string, error) {
	text, err := readRegular(path, maxSecret)
	switch secret := bytes.TrimRight(text, "\n"); {
	case err != nil:
		return "", err
	case len(secret) == 0:
		return "", fmt.Errorf("%s is empty", path)
	case bytes.ContainsFunc(secret, unicode.IsControl):
		return "", fmt.Errorf("%s is not one line of text", path)
	default:
		return string(secret), nil
	}
}

// ReadPEM returns the text of a file of certificates or of a private key.
func ReadPEM(path string) ([]byte, error) { return readRegular(path, maxPEM) }

// readRegular refuses a pipe or a device, since these files are read again each
// time that they are needed.
func readRegular(path string, limit int) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	return read(path, limit)
}
