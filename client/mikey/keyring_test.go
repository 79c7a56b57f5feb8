package mikey_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcpttd/client/mikey"
	"mcpttd/client/mikey/internal/derive"
)

func write(t testing.TB, body string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "keys.xml")
	if err := os.WriteFile(path, []byte(body), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// set gives an element of a key file other content.
func set(body, element, content string) string {
	return regexp.MustCompile("<"+element+">[^<]*").ReplaceAllLiteralString(body, "<"+element+">"+content)
}

// wantFault checks that text names a file and a cause.
func wantFault(t *testing.T, text, path, cause string) {
	t.Helper()
	if !strings.Contains(text, "key file "+path+": ") || !strings.Contains(text, cause) {
		t.Errorf("got %q, want the file's name and %q", text, cause)
	}
}

func TestFilesLoadInAnyOrder(t *testing.T) {
	kms, other := newKMS("seed", ""), newKMS("other", "kms.example.net")
	certificate, foreign := write(t, string(kms.Init())), write(t, string(other.Init()))
	first := write(t, string(must(kms.KeyProv(alice, today, 2))))
	second := write(t, string(must(kms.KeyProv(alice, today.Add(day), 2))))
	m := parse(t, must(kms.Seal(kms.Key(mikey.MuSiK, 1), server, alice, today.Add(day))))
	for _, paths := range [][]string{{certificate, foreign, first, second}, {second, foreign, first, certificate, certificate}} {
		ring := load(t, paths...)
		if _, err := ring.Open(m, server); err != nil || ring.String() != "keyring (certificates: 2, key sets: 3)" {
			t.Errorf("%v: %v", ring, err)
		}
	}
}

func TestABadFileIsNamedAndCostsOnlyItself(t *testing.T) {
	kms := newKMS("seed", "")
	good := must(kms.WriteFiles(t.TempDir(), alice, today, 1))
	certificate, keys := string(kms.Init()), string(must(kms.KeyProv(alice, today.Add(day), 1)))
	fifo := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	for cause, path := range map[string]string{
		"no such file":                     filepath.Join(t.TempDir(), "absent.xml"),
		"not a regular file":               fifo,
		"larger than 512 KiB":              write(t, keys+strings.Repeat(" ", 512<<10)),
		"XML":                              write(t, keys[:len(keys)/2]),
		"neither a KmsCertificate":         write(t, "<KmsResponse><KmsError/></KmsResponse>"),
		"UserKeyPeriod is 0":               write(t, set(certificate, "UserKeyPeriod", "0")),
		"UserKeyOffset is not a whole":     write(t, set(certificate, "UserKeyOffset", "-1")),
		"UserIdFormat is not 2":            write(t, set(certificate, "UserIdFormat", "1")),
		"PubAuthKey is not a point":        write(t, set(certificate, "PubAuthKey", "04"+strings.Repeat("01", 64))),
		"PubEncKey is not an uncompressed": write(t, set(certificate, "PubEncKey", "00")),
		"differs from the one in":          write(t, string(newKMS("other", "").Init())),
		"UserUri is missing":               write(t, set(keys, "UserUri", "")),
		"UserUri is longer":                write(t, set(keys, "UserUri", strings.Repeat("a", 1025))),
		"UserID is not 32 octets":          write(t, set(keys, "UserID", "00")),
		"is not that of":                   write(t, set(keys, "UserUri", bob)),
		"out of range":                     write(t, set(keys, "KeyPeriodNo", "1000000000")),
		"no key file has a usable":         write(t, set(keys, "KmsUri", "kms.example.net")),
		"UserDecryptKey is not hex":        write(t, set(keys, "UserDecryptKey", "c0ffee!!")),
		"UserDecryptKey is not a point":    write(t, set(keys, "UserDecryptKey", "04c0ffee"+strings.Repeat("01", 253))),
		"transport key":                    write(t, set(keys, "UserDecryptKey", "<EncryptedKey>c0ffee</EncryptedKey>")),
		"Revoked":                          write(t, strings.Replace(keys, "<UserID>", "<Revoked>true</Revoked><UserID>", 1)),
	} {
		ring, err := mikey.LoadKeyring([]string{good[0], path, good[1]})
		text := fmt.Sprint(err)
		wantFault(t, text, path, cause)
		if problems := ring.Problems(today); len(problems) != 1 || problems[0] != text || strings.Contains(text, "c0ffee") {
			t.Errorf("%s: the problems are %q", cause, problems)
		}
		if ring.String() != "keyring (certificates: 1, key sets: 1)" {
			t.Errorf("%s: left the %v", cause, ring)
		}
	}
}

func TestEachMissingFileIsNamed(t *testing.T) {
	a, b := filepath.Join(t.TempDir(), "a.xml"), filepath.Join(t.TempDir(), "b.xml")
	ring, err := mikey.LoadKeyring([]string{a, b})
	if !errors.Is(err, os.ErrNotExist) || len(ring.Problems(today)) != 2 {
		t.Errorf("got %v and the problems %q", err, ring.Problems(today))
	}
	wantFault(t, fmt.Sprint(err), a, "no such file")
	wantFault(t, fmt.Sprint(err), b, "no such file")
}

func TestProblemsNameTheMissingPeriod(t *testing.T) {
	kms := newKMS("seed", "")
	early, late := must(kms.WriteFiles(t.TempDir(), alice, today, 1)), must(kms.WriteFiles(t.TempDir(), alice, today.Add(2*day), 1))
	ring := load(t, append(early, late...)...)
	at := func(after time.Duration) string { return strings.Join(ring.Problems(today.Add(after)), "\n") }

	wantFault(t, at(-time.Second), early[1], "begins at 2026-03-02T00:00:00Z")
	wantFault(t, at(day), early[1], "expired at 2026-03-03T00:00:00Z")
	wantFault(t, at(9*day), late[1], "expired at 2026-03-05T00:00:00Z")
	if problems := at(0) + at(day-time.Second) + at(2*day); problems != "" {
		t.Error(problems)
	}
	if got := load(t, early[0]).Problems(today); len(got) != 1 || !strings.Contains(got[0], early[0]) {
		t.Errorf("with a certificate alone: %q", got)
	}
	if got := load(t).Problems(today); got != nil {
		t.Errorf("without key files: %q", got)
	}
}

func TestASecretOfAnotherKMSIsFound(t *testing.T) {
	kms := newKMS("seed", "")
	stale := write(t, string(must(newKMS("other", "").KeyProv(alice, today, 1))))
	ring := load(t, write(t, string(kms.Init())), stale)
	wantFault(t, fmt.Sprint(ring.Verify()), stale, "does not fit the certificate")
	if _, err := ring.Open(parse(t, must(kms.Seal(kms.Key(mikey.MSCCK, 1), server, alice, today))), server); !errors.Is(err, mikey.ErrReceiver) {
		t.Errorf("got %v", err)
	}
}

func TestAKeyringIsBounded(t *testing.T) {
	kms := newKMS("seed", "")
	certificate := regexp.MustCompile(`(?s)<KmsCertificate.*</KmsCertificate>`).FindString(string(kms.Init()))
	keys := regexp.MustCompile(`(?s)<KmsKeySet.*</KmsKeySet>`).FindString(string(must(kms.KeyProv(alice, today, 1))))
	domain := derive.Domain{URI: "kms.example.org", Period: uint64(day / time.Second)}

	parts := []string{"<KmsResponse>", certificate}
	for i := range 20 {
		parts = append(parts, set(certificate, "KmsUri", fmt.Sprint("kms", i)))
	}
	for period := range uint64(260) {
		parts = append(parts, set(set(keys, "KeyPeriodNo", fmt.Sprint(period)), "UserID", fmt.Sprintf("%x", domain.UID(alice, period))))
	}
	path := write(t, strings.Join(parts, "")+"</KmsResponse>")
	ring, err := mikey.LoadKeyring([]string{path})
	wantFault(t, fmt.Sprint(err), path, "more than 16 KMS certificates")
	wantFault(t, fmt.Sprint(err), path, "more than 256 key sets")
	if problems := ring.Problems(domain.Start(259)); len(problems) != 2 || ring.String() != "keyring (certificates: 16, key sets: 256)" {
		t.Errorf("%v has the problems %q", ring, problems)
	}
}

func FuzzLoadKeyring(f *testing.F) {
	kms := newKMS("seed", "")
	certificate, keys := kms.Init(), must(kms.KeyProv(alice, today, 1))
	f.Add(certificate, keys)
	f.Add(keys, []byte("<KmsCertificate><Revoked>1</Revoked></KmsCertificate>"))
	paths := []string{write(f, ""), write(f, "")}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		if err := errors.Join(os.WriteFile(paths[0], first, 0o600), os.WriteFile(paths[1], second, 0o600)); err != nil {
			t.Fatal(err)
		}
		ring, err := mikey.LoadKeyring(paths)
		problems := ring.Problems(today)
		if err != nil && len(problems) == 0 {
			t.Errorf("%v is not among the problems", err)
		}
		for _, problem := range problems {
			if !strings.Contains(problem, paths[0]) && !strings.Contains(problem, paths[1]) {
				t.Errorf("%q names no file", problem)
			}
		}
	})
}
