package sipua

import (
	"errors"
	"fmt"
	"io/fs"

	"mcpttd/internal/textfile"
)

func readSecret(what, path string) (string, error) {
	secret, err := textfile.ReadSecret(path)
	return secret, fileError(what, path, err)
}

func readPEM(what, path string) ([]byte, error) {
	text, err := textfile.ReadPEM(path)
	return text, fileError(what, path, err)
}

// fileError says which of the configured files is at fault.
func fileError(what, path string, err error) error {
	if err == nil {
		return nil
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot read the %s %s: %w", what, path, failed.Err)
	}
	return fmt.Errorf("the %s %w", what, err) // which begins with the path
}
