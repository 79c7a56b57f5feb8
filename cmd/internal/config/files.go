package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mcpttd/client/mikey"
	"mcpttd/internal/textfile"
)

// Access says whether the daemon may read a file, for a caller with other rights.
// With [ErrHidden] the file is left unchecked.
type Access func(path string) error

// ErrHidden says that the daemon may read a file which the caller may not.
var ErrHidden = errors.New("only the daemon can read it")

// CheckFiles opens the TLS, credential and key files that the configuration
// names, with the rights of the caller. It returns an error for each that is
// missing, unreadable or not valid at now.
func (c *Config) CheckFiles(now time.Time) []error {
	return c.CheckFilesFor(func(string) error { return nil }, now)
}

// CheckFilesFor is [Config.CheckFiles] for a daemon with other rights than the
// caller's.
func (c *Config) CheckFilesFor(access Access, now time.Time) []error {
	var faults []error
	note := func(key string, err error) {
		if err != nil && !errors.Is(err, ErrHidden) {
			faults = append(faults, c.document.Errorf(key, "%w", err))
		}
	}
	mayOpen := func(key string, paths ...string) bool {
		return !slices.ContainsFunc(paths, func(path string) bool {
			if path == "" {
				return true
			}
			err := access(path)
			note(key, err)
			return err != nil
		})
	}
	checkSecret := func(key, path string) {
		if mayOpen(key, path) {
			_, err := textfile.ReadSecret(path)
			note(key, err)
		}
	}
	if mayOpen("sip.ca_file", c.SIP.CAFile) {
		_, err := readCertificates(c.SIP.CAFile)
		note("sip.ca_file", err)
	}
	if mayOpen("sip.cert_file", c.SIP.CertFile) && mayOpen("sip.key_file", c.SIP.KeyFile) {
		note(checkKeyPair(c.SIP.CertFile, c.SIP.KeyFile, now))
	}
	for i, user := range c.Users {
		at := item("user", i)
		checkSecret(at+".password_file", user.PasswordFile)
		checkSecret(at+".access_token_file", user.AccessTokenFile)
		if mayOpen(at+".kms_files", user.KMSFiles...) {
			for _, err := range checkKeys(user.KMSFiles, now) {
				note(at+".kms_files", err)
			}
		}
	}
	return faults
}

func readCertificates(path string) ([]byte, error) {
	pem, err := textfile.ReadPEM(path)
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
	private, err := textfile.ReadPEM(keyFile)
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
