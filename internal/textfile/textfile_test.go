package textfile

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"
)

func inUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestReadUndoesEditors(t *testing.T) {
	const want = "# Zoë 🚒\nname = \"x\"\n"
	windows := strings.ReplaceAll(want, "\n", "\r\n")
	for name, saved := range map[string]string{
		"plain":             want,
		"CRLF":              windows,
		"CR":                strings.ReplaceAll(want, "\n", "\r"),
		"BOM":               "\ufeff" + windows,
		"UTF-16LE":          inUTF16(binary.LittleEndian, "\ufeff"+windows),
		"UTF-16BE":          inUTF16(binary.BigEndian, "\ufeff"+windows),
		"UTF-16LE unmarked": inUTF16(binary.LittleEndian, want),
		"UTF-16BE unmarked": inUTF16(binary.BigEndian, want),
	} {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := Read(path); err != nil || string(got) != want {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestReadEnds(t *testing.T) {
	if _, err := Read("/dev/zero"); err == nil || !strings.Contains(err.Error(), "more than 4 MiB") {
		t.Errorf("an endless file: %v", err)
	}
	pipe := filepath.Join(t.TempDir(), "pipe")
	if _, err := Read(pipe); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(pipe); err != nil || len(got) > 0 {
		t.Errorf("a pipe with no writer: %q, %v", got, err)
	}
}

func TestReadSecret(t *testing.T) {
	for saved, want := range map[string]string{
		"hunter2":                "hunter2",
		"\ufeff hunter2\r\n\r\n": " hunter2",
		inUTF16(binary.LittleEndian, "hunter2\r\n"): "hunter2",
		"\n":                             "FILE is empty",
		"hunter2\nhunter2":               "FILE is not one line of text",
		strings.Repeat("x", maxSecret+1): "FILE: the file has more than 16 KiB",
	} {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := ReadSecret(path)
		if err != nil {
			got = strings.ReplaceAll(err.Error(), path, "FILE")
		}
		if got != want {
			t.Errorf("%.20q gives %q, want %q", saved, got, want)
		}
	}
	if _, err := ReadSecret("/dev/null"); err == nil || !strings.Contains(err.Error(), "not a regular file") {
		t.Errorf("a device: %v", err)
	}
}
