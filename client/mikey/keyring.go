package mikey

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"
)

// What one keyring holds at most.
const (
	maxCertificates = 16
	maxKeySets      = 256
)

// Keyring holds the KMS certificates and the key sets of a user. It does not
// change once it is loaded. Printed or logged, it shows only their numbers.
type Keyring struct {
	paths        []string
	certificates []*certificate
	sets         []*keySet
	faults       []error
}

// LoadKeyring reads the XML responses of a KMS, in any order: those with its
// certificate and those with key sets, for any number of key periods.
//
// The keyring is never nil and holds all that could be read. The error has a
// line for each fault, which names the file.
func LoadKeyring(paths []string) (*Keyring, error) {
	k := &Keyring{paths: slices.Clone(paths)}
	var sets []*keySet
	for _, path := range paths {
		file, err := readKeyFile(path)
		k.note(path, err)
		for _, c := range file.certificates {
			k.note(path, k.addCertificate(c))
		}
		sets = append(sets, file.sets...)
	}
	// If there are too many, the oldest are left out.
	slices.SortStableFunc(sets, func(a, b *keySet) int { return cmp.Compare(b.period, a.period) })
	for _, set := range sets {
		k.note(set.path, k.addSet(set))
	}
	return k, errors.Join(k.faults...)
}

// note records a fault of a file, once.
func (k *Keyring) note(path string, err error) {
	if err == nil {
		return
	}
	err = fmt.Errorf("key file %s: %w", path, err)
	if !slices.ContainsFunc(k.faults, func(e error) bool { return e.Error() == err.Error() }) {
		k.faults = append(k.faults, err)
	}
}

func (k *Keyring) certificateOf(uri string) *certificate {
	for _, c := range k.certificates {
		if c.URI == uri {
			return c
		}
	}
	return nil
}

func (k *Keyring) addCertificate(c *certificate) error {
	switch known := k.certificateOf(c.URI); {
	case known != nil && !known.equal(c):
		return fmt.Errorf("its certificate of the KMS %q differs from the one in %s", c.URI, known.path)
	case known != nil:
	case len(k.certificates) == maxCertificates:
		return fmt.Errorf("there are more than %d KMS certificates", maxCertificates)
	default:
		k.certificates = append(k.certificates, c)
	}
	return nil
}

func (k *Keyring) addSet(set *keySet) error {
	if err := set.bind(k.certificateOf(set.kmsURI)); err != nil {
		return err
	}
	switch {
	case slices.ContainsFunc(k.sets, func(known *keySet) bool { return known.uid == set.uid }):
	case len(k.sets) == maxKeySets:
		return fmt.Errorf("there are more than %d key sets", maxKeySets)
	default:
		k.sets = append(k.sets, set)
	}
	return nil
}

// Problems returns a sentence for each reason why keys sent at the time now might
// not open: the faults that [LoadKeyring] returned, and the lack of a key set for
// the present key period. Each names its file. The call is cheap.
func (k *Keyring) Problems(now time.Time) []string {
	var problems []string
	for _, fault := range k.faults {
		problems = append(problems, fault.Error())
	}
	if len(k.sets) == 0 {
		if len(k.paths) > 0 && len(problems) == 0 {
			problems = append(problems, "no KmsKeySet in the key files "+strings.Join(k.paths, ", "))
		}
		return problems
	}
	if slices.ContainsFunc(k.sets, func(set *keySet) bool { return set.covers(now) }) {
		return problems
	}

	const lead = "key file %s: no key set for the present key period: the %s at %s"
	for _, set := range k.sets { // the latest first
		if end := set.kms.Start(set.period + 1); !end.After(now) {
			return append(problems, fmt.Sprintf(lead, set.path, "last one expired", end.Format(time.RFC3339)))
		}
	}
	set := k.sets[len(k.sets)-1]
	return append(problems, fmt.Sprintf(lead, set.path, "first one begins", set.kms.Start(set.period).Format(time.RFC3339)))
}

// Verify checks that each key set's secret is the one that its KMS issues to that
// user for that period (RFC 6508 6.1.2). That costs about as much for each set as
// opening a message does, so [LoadKeyring] leaves it out.
func (k *Keyring) Verify() error {
	var faults []error
	for _, set := range k.sets {
		if !set.secret.Valid(set.kms.encryption, set.uid[:]) {
			faults = append(faults, fmt.Errorf("key file %s: the UserDecryptKey of key period %d does not fit the certificate in %s",
				set.path, set.period, set.kms.path))
		}
	}
	return errors.Join(faults...)
}

// String says how much the keyring holds.
func (k Keyring) String() string {
	return fmt.Sprintf("keyring (certificates: %d, key sets: %d)", len(k.certificates), len(k.sets))
}

// Format writes [Keyring.String] for every verb.
func (k Keyring) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, k.String()) }

// LogValue returns [Keyring.String].
func (k Keyring) LogValue() slog.Value { return slog.StringValue(k.String()) }
