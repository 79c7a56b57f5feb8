package config

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mcpttd/client/mikey/testkms"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newKeyPair(from time.Time) (cert, key []byte) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotBefore: from, NotAfter: from.AddDate(0, 6, 0)}
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})
}

func TestCheckFiles(t *testing.T) {
	now := time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC)
	cert, key := newKeyPair(now)
	_, otherKey := newKeyPair(now)
	kms := must(testkms.New(testkms.Config{Seed: "one"}))
	good := map[string][]byte{
		"ca": cert, "cert": cert, "key": key, "password": []byte("hunter2\r\n"), "token": []byte("t"),
		"init": kms.Init(), "keyprov": must(kms.KeyProv("sip:alice@mcx.example.org", now, 1)),
	}
	text := strings.Replace(with("[sip]", "ca_file = 'ca'\ncert_file = 'cert'\nkey_file = 'key'"),
		"[[user]]", "[[user]]\npassword_file = 'password'\naccess_token_file = 'token'\nkms_files = ['init', 'keyprov']", 1)

	for _, c := range []struct {
		name    string
		changed map[string][]byte // nil content: the file is missing
		years   int
		want    []string // DIR is the configuration's folder
	}{
		{name: "good"},
		{name: "missing", changed: map[string][]byte{"ca": nil, "key": nil, "token": nil, "keyprov": nil}, want: []string{
			"2: sip.ca_file: open DIR/ca: no such", "4: sip.key_file: open DIR/key: no such",
			"8: user[1].access_token_file: open DIR/token: no such", "9: user[1].kms_files: key file DIR/keyprov: ",
		}},
		{name: "garbled", changed: map[string][]byte{"ca": key, "key": otherKey, "password": []byte("hunter2\nhunter2"), "token": {}}, want: []string{
			"2: sip.ca_file: DIR/ca holds no certificate", "4: sip.key_file: DIR/key is not usable",
			"7: user[1].password_file: DIR/password is not one line", "8: user[1].access_token_file: DIR/token is empty",
		}},
		{name: "expired", years: 1, want: []string{
			"3: sip.cert_file: DIR/cert expired at 2026-12-01", "9: user[1].kms_files: key file DIR/keyprov: no key set for the present",
		}},
		{name: "early", years: -1, want: []string{"3: sip.cert_file: DIR/cert is not valid before", "9: user[1].kms_files: "}},
		{name: "another KMS", changed: map[string][]byte{"init": must(testkms.New(testkms.Config{Seed: "two"})).Init()}, want: []string{
			"9: user[1].kms_files: key file DIR/keyprov: ",
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			folder := t.TempDir()
			for name, content := range good {
				if changed, ok := c.changed[name]; ok {
					content = changed
				}
				if content == nil {
					continue
				}
				if err := os.WriteFile(filepath.Join(folder, name), content, 0o600); err != nil {
					t.Fatal(err)
				}
			}
			faults := must(Parse(filepath.Join(folder, "f"), []byte(text))).CheckFiles(now.AddDate(c.years, 0, 0))
			if len(faults) != len(c.want) {
				t.Fatalf("got %q", faults)
			}
			for i, fault := range faults {
				if got := strings.ReplaceAll(fault.Error(), folder, "DIR"); !strings.HasPrefix(got, "DIR/f:"+c.want[i]) || strings.Contains(got, "hunter2") {
					t.Errorf("got %s\nwant %s", got, c.want[i])
				}
			}
		})
	}
}
