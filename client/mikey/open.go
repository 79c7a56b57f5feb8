package mikey

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"mcpttd/client/mikey/internal/derive"
)

// The reasons for which [Keyring.Open] refuses a message, for [errors.Is].
var (
	ErrSender    = errors.New("the MIKEY message is from another sender")
	ErrSignature = errors.New("the MIKEY signature does not hold")
	ErrReceiver  = errors.New("the MIKEY message is for another user")
	ErrNoKeySet  = errors.New("no key set for the MIKEY message's key period")
	ErrNoKMS     = errors.New("no certificate of the MIKEY message's KMS")
)

const (
	parameterSet1  = 1 // RFC 6509 4.2
	idSchemeUID    = 2 // TS 33.180
	algorithmECCSI = 2 // RFC 6509 4.3
	musikCSID      = 7
)

// Open checks that the holder of the URI sender signed m, and returns the key
// within. The URI must be spelled as it was to the KMS, since it is hashed.
//
// Open takes tens of milliseconds of CPU time, nearly all of it after the
// signature has held. It is safe for concurrent use.
func (k *Keyring) Open(m *Message, sender string) (Key, error) {
	switch {
	case m.parameterSet != parameterSet1:
		return Key{}, fmt.Errorf("SAKKE parameter set %d is not supported", m.parameterSet)
	case m.idScheme != idSchemeUID:
		return Key{}, fmt.Errorf("SAKKE ID scheme %d is not supported", m.idScheme)
	case m.algorithm != algorithmECCSI:
		return Key{}, fmt.Errorf("%w: its type is %d, not ECCSI", ErrSignature, m.algorithm)
	case m.time.IsZero():
		return Key{}, errors.New("the MIKEY timestamp is a counter, which names no key period")
	case len(sender) > derive.MaxURI:
		return Key{}, fmt.Errorf("%w: the expected URI is longer than %d octets", ErrSender, derive.MaxURI)
	}
	if err := k.verify(m, sender); err != nil {
		return Key{}, err
	}
	set, err := k.setFor(m)
	if err != nil {
		return Key{}, err
	}
	secret, err := set.secret.Decapsulate(set.kms.encryption, set.uid[:], m.encapsulated)
	if err != nil {
		return Key{}, fmt.Errorf("%w, or the key set of %q is not the one that it was sealed for: %w", ErrReceiver, set.user, err)
	}

	key := Key{ID: m.keyID, Secret: secret, Rand: bytes.Clone(m.rand), CSID: m.csID}
	switch PurposeOf(m.keyID) {
	case GMK:
		key.ID ^= derive.UserSalt(secret, set.user)
	case MuSiK:
		if m.csID >= 0 { // else the packets must show which the sender uses
			key.CSID = musikCSID
		}
		err = m.checkPolicies()
	case MSCCK:
		err = m.checkPolicies()
	}
	if err == nil {
		err = m.readParameters(&key)
	}
	if err != nil {
		return Key{}, err
	}
	return key, nil
}

// verify checks the signature under the identity that sender has in the
// message's key period. What the message claims can refuse it, never admit it.
func (k *Keyring) verify(m *Message, sender string) error {
	err := fmt.Errorf("%w %.80q", ErrNoKMS, m.initiator.kms)
	for _, kms := range k.certificates {
		if !m.initiator.mayUse(kms) {
			continue
		}
		period, ok := kms.PeriodAt(m.time)
		uid := kms.UID(sender, period)
		switch {
		case !ok:
			err = fmt.Errorf("%w: %s is before the first", ErrNoKeySet, m.time.Format(time.RFC3339))
		case !m.initiator.mayBe(sender, uid):
			err = fmt.Errorf("%w than %.80q", ErrSender, sender)
		case !kms.authentication.Verify(uid[:], m.signed, m.signature):
			err = fmt.Errorf("%w for %.80q", ErrSignature, sender)
		default:
			return nil
		}
	}
	return err
}

// setFor returns the key set that m is addressed to.
func (k *Keyring) setFor(m *Message) (*keySet, error) {
	err := fmt.Errorf("%w (sent %s)", ErrNoKeySet, m.time.Format(time.RFC3339))
	if !slices.ContainsFunc(k.certificates, m.responder.mayUse) {
		err = fmt.Errorf("%w: one of the KMS %.80q", ErrReceiver, m.responder.kms)
	}
	for _, set := range k.sets {
		if !m.responder.mayUse(set.kms) || !set.covers(m.time) {
			continue
		}
		if m.responder.mayBe(set.user, set.uid) {
			return set, nil
		}
		err = fmt.Errorf("%w than %.80q", ErrReceiver, set.user)
	}
	return nil, err
}

// mayUse reports whether the message names that KMS for the party, or none.
func (p party) mayUse(kms *certificate) bool {
	return len(p.kms) == 0 || string(p.kms) == kms.URI
}

// mayBe reports whether the message names that user for the party, or nobody.
func (p party) mayBe(uri string, uid derive.UID) bool {
	return (len(p.uri) == 0 || string(p.uri) == uri) && (len(p.uid) == 0 || bytes.Equal(p.uid, uid[:]))
}

// checkPolicies refuses a key for another transform than AEAD_AES_128_GCM: its
// user would report "listening" to packets that cannot be read.
func (m *Message) checkPolicies() error {
	const cipher, keyLength, aesGCM = 0, 1, 6 // RFC 3830 6.10.1, RFC 7714 14.3
	for _, policy := range m.policies {
		for r := (reader{rest: policy}); len(r.rest) > 0; {
			kind, value := r.octet(), r.sized(1)
			switch {
			case r.short:
				return errors.New("the MIKEY security policy is cut short")
			case len(value) != 1:
			case kind == cipher && value[0] != aesGCM:
				return fmt.Errorf("the MIKEY security policy asks for cipher %d, not %d (AES-GCM)", value[0], aesGCM)
			case kind == keyLength && value[0] != 16:
				return fmt.Errorf("the MIKEY security policy asks for keys of %d octets, not 16", value[0])
			}
		}
	}
	return nil
}
