package config

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"time"

	"mcpttd/client/mikey"
	"mcpttd/cmd/internal/textfile"
)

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
		note("sip.ca_file", checkAuthorities(c.SIP.CAFile))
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

func checkAuthorities(path string) error {
	pem, err := os.ReadFile(path)
	if err == nil && !x509.NewCertPool().AppendCertsFromPEM(pem) {
		return fmt.Errorf("%s holds no certificate in PEM", path)
	}
	return err
}

// checkKeyPair also returns the key that is at fault.
func checkKeyPair(certFile, keyFile string, now time.Time) (key string, err error) {
	if err := checkAuthorities(certFile); err != nil {
		return "sip.cert_file", err
	}
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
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

func checkSecret(path string) error {
	if path == "" {
		return nil
	}
	secret, err := textfile.Read(path)
	if err == nil && len(bytes.TrimSpace(secret)) == 0 {
		return fmt.Errorf("%s is empty", path)
	}
	return err
}

func checkKeys(paths []string, now time.Time) []error {
	if len(paths) == 0 {
		return nil
	}
	keyring, err := mikey.LoadKeyring(paths)
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return joined.Unwrap()
	}
	if err != nil {
		return []error{err}
	}
	var faults []error
	for _, problem := range keyring.Problems(now) {
		faults = append(faults, errors.New(problem))
	}
	return faults
}
