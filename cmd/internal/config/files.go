package config

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
	"unicode"

	"mcpttd/client/mikey"
	"mcpttd/internal/textfile"
)

const maxSecret = 16 << 10

// CheckFiles opens the TLS, credential and key files that the configuration
// names, with the rights of the caller. It returns an error for each that is
// missing, unreadable or not valid at now.
func (c *Config) CheckFiles(now time.Time) []error {
	var faults []error
	note := func(key string, err error) {
		if err != nil {
			faults = append(faults, c.document.Errorf(key, "%w", err))
		}
	}
	if c.SIP.CAFile != "" {
		_, err := readCertificates(c.SIP.CAFile)
		note("sip.ca_file", err)
	}
	if c.SIP.CertFile != "" {
		note(checkKeyPair(c.SIP.CertFile, c.SIP.KeyFile, now))
	}
	for i, user := range c.Users {
		at := item("user", i)
		note(at+".password_file", checkSecret(user.PasswordFile))
		note(at+".access_token_file", checkSecret(user.AccessTokenFile))
		for _, err := range checkKeys(user.KMSFiles, now) {
			note(at+".kms_files", err)
		}
	}
	return faults
}

func readCertificates(path string) ([]byte, error) {
	pem, err := readRegular(path)
	if err == nil && !x509.NewCertPool().AppendCertsFromPEM(pem) {
		err = fmt.Errorf("%s holds no certificate in PEM", path)
	}
	return pem, err
}

// checkKeyPair also returns the key that is at fault.
func checkKeyPair(certFile, keyFile string, now time.Time) (key string, err error) {
	chain, err := readCertificates(certFile)
	if err != nil {
		return "sip.cert_file", err
	}
	private, err := readRegular(keyFile)
	if err != nil {
		return "sip.key_file", err
	}
	pair, err := tls.X509KeyPair(chain, private)
	if err != nil {
		return "sip.key_file", fmt.Errorf("%s is not usable as the certificate's key: %w", keyFile, err)
	}
	switch leaf := pair.Leaf; {
	case now.After(leaf.NotAfter):
		err = fmt.Errorf("%s expired at %s", certFile, leaf.NotAfter.Format(time.RFC3339))
	case now.Before(leaf.NotBefore):
		err = fmt.Errorf("%s is not valid before %s", certFile, leaf.NotBefore.Format(time.RFC3339))
	}
	return "sip.cert_file", err
}

// checkSecret says nothing of the file's content.
func checkSecret(path string) error {
	if path == "" {
		return nil
	}
	text, err := readRegular(path)
	switch secret := bytes.TrimRight(text, "\n"); {
	case err != nil:
		return err
	case len(secret) == 0:
		return fmt.Errorf("%s is empty", path)
	case len(text) > maxSecret || bytes.ContainsFunc(secret, unicode.IsControl):
		return fmt.Errorf("%s is not one line of text of %d KiB at most", path, maxSecret>>10)
	}
	return nil
}

// readRegular refuses a pipe or a device, as the daemon reads these files again
// each time that it needs them.
func readRegular(path string) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	return textfile.Read(path)
}

func checkKeys(paths []string, now time.Time) []error {
	keyring, _ := mikey.LoadKeyring(paths) // its faults are among the problems
	problems := keyring.Problems(now)
	if err := keyring.Verify(); err != nil {
		problems = append(problems, strings.Split(err.Error(), "\n")...)
	}
	faults := make([]error, len(problems))
	for i, problem := range problems {
		faults[i] = errors.New(problem)
	}
	return faults
}
