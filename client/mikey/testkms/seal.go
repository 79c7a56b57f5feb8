package testkms

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"mcpttd/client/mikey"
	"mcpttd/client/mikey/internal/derive"
	"mcpttd/client/mikey/internal/eccsi"
	"mcpttd/client/mikey/internal/sakke"
)

const (
	idSchemeUID = 2
	// maxParameters bounds a key's text and groups, to keep the message within
	// what [mikey.Parse] takes.
	maxParameters = 16 << 10
)

// Payload types (RFC 3830 6.1, RFC 6043 6, RFC 6509 4).
const (
	typeSign      = 4
	typeTime      = 5
	typePolicy    = 10
	typeRand      = 11
	typeIDR       = 14
	typeExtension = 21
	typeSAKKE     = 26
)

// gcmPolicy is AEAD_AES_128_GCM as SRTP policy parameters: the cipher, and the
// lengths of key, salt and tag (RFC 7714 14).
const gcmPolicy = "\x00\x01\x06" + "\x01\x01\x10" + "\x04\x01\x0c" + "\x14\x01\x10"

// Key returns the KMS's key of that purpose and number. The low 28 bits of the
// number are those of its ID; to re-key, take the next number. A MuSiK has the
// crypto session ID 7, and other keys have none.
func (k *KMS) Key(purpose mikey.Purpose, number uint32) mikey.Key {
	key := mikey.Key{ID: uint32(purpose)<<28 | number&(1<<28-1), CSID: -1}
	material := k.secret("key", put(nil, 4, uint64(key.ID)))
	key.Secret, key.Rand = material[:16:16], material[16:]
	if purpose == mikey.MuSiK {
		key.CSID = 7
	}
	return key
}

// Seal returns the MIKEY message in which the URI from sends key to the URI to
// at the given time. It carries all of key: set Status0 for a status of 0.
func (k *KMS) Seal(key mikey.Key, from, to string, at time.Time) ([]byte, error) {
	period, err := k.periodAt(at)
	if err = cmp.Or(err, checkURI(from), checkURI(to), checkKey(key)); err != nil {
		return nil, err
	}
	sender, receiver := k.domain.UID(from, period), k.domain.UID(to, period)
	csbID := key.ID
	if mikey.PurposeOf(key.ID) == mikey.GMK {
		csbID ^= derive.UserSalt(key.Secret, to)
	}
	parameters, err := k.sealParameters(key, csbID, at)
	if err != nil {
		return nil, err
	}
	encapsulated := k.encryption.Encapsulate(receiver[:], [sakke.SSVSize]byte(key.Secret))

	// HDR: version 1, a SAKKE message, T next, the PRF HMAC-SHA-256.
	out := put([]byte{1, 26, typeTime, 1}, 4, uint64(csbID))
	if key.CSID < 0 {
		out = append(out, 0, 1) // no session, the empty map
	} else {
		// One GENERIC-ID session: SRTP under policy 0, no data, the ID as SPI.
		out = put(append(out, 1, 2, byte(key.CSID), 0, 1, 0, 0, 0, 4), 4, uint64(key.ID))
	}
	// Each payload starts with the type of the one after it.
	out = put(append(out, typeRand, 0), 8, uint64(at.Unix()+derive.NTPOffset)<<32)
	out = append(append(out, typeIDR, byte(len(key.Rand))), key.Rand...)
	out = sized(append(out, typeIDR, 8, 1), sender[:])
	out = sized(append(out, typeIDR, 9, 1), receiver[:])
	out = sized(append(out, typeIDR, 6, 1), []byte(k.domain.URI))
	out = sized(append(out, typePolicy, 7, 1), []byte(k.domain.URI))
	out = sized(append(out, typeSAKKE, 0, 0), []byte(gcmPolicy))
	out = sized(append(out, typeExtension, 1, idSchemeUID), encapsulated)
	out = sized(append(out, typeSign, 7), parameters)
	out = put(out, 2, 2<<12|eccsi.SignatureSize)

	signer, err := k.signer(sender)
	if err != nil {
		return nil, err
	}
	signature, err := signer.Sign(out, k.secret("j", out))
	if err != nil {
		return nil, err
	}
	return append(out, signature...), nil
}

func checkKey(key mikey.Key) error {
	switch {
	case len(key.Secret) != sakke.SSVSize:
		return fmt.Errorf("%v has %d octets, not %d", key, len(key.Secret), sakke.SSVSize)
	case len(key.Rand) < 1 || len(key.Rand) > 255:
		return fmt.Errorf("the RAND of %v has %d octets, not 1 to 255", key, len(key.Rand))
	case key.CSID < -1 || key.CSID > 255:
		return fmt.Errorf("the CS-ID of %v is %d, not 0 to 255", key, key.CSID)
	case len(key.Groups) > 255:
		return fmt.Errorf("%v has %d groups, more than 255", key, len(key.Groups))
	}
	return nil
}

// sealParameters returns the key parameters in their encrypted form.
func (k *KMS) sealParameters(key mikey.Key, csbID uint32, at time.Time) ([]byte, error) {
	status := uint64(1)
	if key.Status0 {
		status = 0
	}
	purpose := mikey.PurposeOf(key.ID)
	plain := put([]byte{byte(purpose)}, 4, status)
	plain = sized(putTime(putTime(plain, key.Activation), key.Expiry), []byte(key.Text))
	if purpose == mikey.GMK || purpose == mikey.MKFC || purpose == mikey.MuSiK {
		const ieiGroupID = 0x7B
		list := []byte{byte(len(key.Groups))}
		for _, group := range key.Groups {
			list = sized(append(list, ieiGroupID), []byte(group))
		}
		plain = sized(plain, list)
	}
	if len(plain) > maxParameters {
		return nil, fmt.Errorf("the parameters of %v have %d octets, more than %d", key, len(plain), maxParameters)
	}

	aead, err := derive.ParameterCipher(key.Secret, csbID)
	if err != nil {
		return nil, err
	}
	// The message type and time; payload ID and sequence number 0; AES-128-GCM.
	head := append(putTime([]byte{0x43}, at), 0, 0, 0, 0, 0, 1)
	digest := k.secret("IV", head, plain)
	iv := digest[:derive.IVSize]
	associated := put(slices.Concat(head, iv), 4, uint64(csbID))
	sealed := aead.Seal(nil, iv, plain, associated)
	return sized(append(associated, 0), sealed), nil
}

// put appends the low size octets of n, big-endian.
func put(out []byte, size int, n uint64) []byte {
	return append(out, binary.BigEndian.AppendUint64(nil, n)[8-size:]...)
}

// putTime appends Unix seconds in five octets, or 0 for no time.
func putTime(out []byte, t time.Time) []byte {
	return put(out, 5, uint64(max(t.Unix(), 0)))
}

// sized appends a value after its length in two octets.
func sized(out, value []byte) []byte { return append(put(out, 2, uint64(len(value))), value...) }
