package mikey

import (
	"errors"
	"fmt"
	"time"

	"mcpttd/client/mikey/internal/derive"
)

const (
	formEncrypted  = 0x40 // a bit of the first octet
	algorithmGCM   = 1
	associatedSize = 32 // all up to and including the protecting key's ID
	notRevoked     = 1  // a bit of the status
)

// readParameters fills in what the message's general extension says of k.
func (m *Message) readParameters(k *Key) error {
	data := m.parameters
	switch {
	case len(data) == 0:
		return nil
	case data[0]&formEncrypted != 0:
		var err error
		if data, err = m.decryptParameters(k.Secret); err != nil {
			return err
		}
	case data[0] < 1 || data[0] > 3: // the legacy form is clear, and starts with its key type
		return fmt.Errorf("the key parameters have the unknown form %#02x", data[0])
	}

	r := &reader{rest: data}
	r.take(1) // the key type: the forms number it differently, and the key's ID has it too
	k.Status0 = r.number(4)&notRevoked == 0
	k.Activation, k.Expiry = unixOrNone(r.number(5)), unixOrNone(r.number(5))
	k.Text = string(r.sized(2))

	groups := &reader{}
	if p := PurposeOf(m.keyID); len(r.rest) > 0 && (p == GMK || p == MKFC || p == MuSiK) {
		groups.rest = r.sized(2)
	}
	if len(groups.rest) > 0 {
		for range groups.octet() {
			groups.take(1) // IEI
			k.Groups = append(k.Groups, string(groups.sized(2)))
		}
	}
	if r.short || groups.short {
		return errors.New("the key parameters are cut short")
	}
	return nil
}

// decryptParameters opens the protected form:
//
//	type(1) time(5) payload ID(4) sequence(1) algorithm(1) IV(16) key ID(4)
//	element type(1) length(2) ciphertext and tag
func (m *Message) decryptParameters(secret []byte) ([]byte, error) {
	r := &reader{rest: m.parameters}
	r.take(11)
	algorithm, iv := r.octet(), r.take(derive.IVSize)
	r.take(5)
	sealed := r.sized(2)
	switch {
	case r.short:
		return nil, errors.New("the encrypted key parameters are cut short")
	case algorithm != algorithmGCM:
		return nil, fmt.Errorf("the key parameters use algorithm %d, not %d (AES-128-GCM)", algorithm, algorithmGCM)
	}
	aead, err := derive.ParameterCipher(secret, m.keyID)
	if err != nil {
		return nil, fmt.Errorf("decrypting the key parameters: %w", err)
	}
	plain, err := aead.Open(nil, iv, sealed, m.parameters[:associatedSize])
	if err != nil {
		return nil, errors.New("the key parameters do not decrypt under the key that they came with")
	}
	return plain, nil
}

func unixOrNone(seconds uint64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(seconds), 0).UTC()
}
