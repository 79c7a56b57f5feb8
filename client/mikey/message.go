package mikey

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"mcpttd/client/mikey/internal/derive"
)

// maxMessage bounds a message. One without a group list has about 700 octets.
const maxMessage = 32 << 10

// Payload types (RFC 3830 6.1, RFC 6043 6, RFC 6509 4).
const (
	payloadNone      = 0
	payloadSign      = 4
	payloadTime      = 5
	payloadID        = 6
	payloadPolicy    = 10
	payloadRand      = 11
	payloadIDR       = 14
	payloadExtension = 21
	payloadSAKKE     = 26
)

// The roles of an IDR payload.
const (
	roleInitiator    = 1
	roleResponder    = 2
	roleInitiatorKMS = 6
	roleResponderKMS = 7
	roleInitiatorUID = 8
	roleResponderUID = 9
)

const (
	version             = 1
	dataTypeSAKKE       = 26 // RFC 6509 4.1
	protocolSRTP        = 0
	extensionParameters = 7
)

// Message is a MIKEY-SAKKE I_MESSAGE whose layout is sound. Nothing in it can
// be trusted until [Keyring.Open] has checked its signature.
type Message struct {
	keyID                uint32
	csID                 int       // of the first crypto session, or -1
	time                 time.Time // zero if the timestamp is a counter
	rand                 []byte
	initiator, responder party
	policies             [][]byte // the parameters of each SRTP policy
	parameters           []byte   // the key parameters, as sent

	parameterSet, idScheme uint8
	encapsulated           []byte

	algorithm         uint8
	signed, signature []byte
}

// party is what a message says about its sender or its receiver.
type party struct{ uri, uid, kms []byte }

// KeyID returns the ID of the key within, which is the message's CSB ID.
func (m *Message) KeyID() uint32 { return m.keyID }

// Time returns the message's timestamp, which selects the key period. It is
// zero if the message has a counter instead.
func (m *Message) Time() time.Time { return m.time }

// Decode returns the octets of a message in text form: base64, with or without
// "mikey " before it (RFC 4567 3.1). White space and padding do not matter.
func Decode(text []byte) ([]byte, error) {
	if len(text) > 2*maxMessage {
		return nil, fmt.Errorf("the MIKEY text has %d octets, more than %d", len(text), 2*maxMessage)
	}
	words := bytes.Fields(bytes.TrimPrefix(text, []byte("\uFEFF")))
	if len(words) > 0 && bytes.EqualFold(words[0], []byte("mikey")) {
		words = words[1:]
	}
	raw, err := base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(bytes.Join(words, nil), "="))
	switch {
	case err != nil:
		return nil, fmt.Errorf("the MIKEY text is not base64: %w", err)
	case len(raw) == 0:
		return nil, errors.New("the MIKEY text is empty")
	}
	return raw, nil
}

// Parse reads a message. It keeps no reference to raw.
func Parse(raw []byte) (*Message, error) {
	if len(raw) > maxMessage {
		return nil, fmt.Errorf("the MIKEY message has %d octets, more than %d", len(raw), maxMessage)
	}
	m := &Message{csID: -1}
	if err := m.read(bytes.Clone(raw)); err != nil {
		return nil, fmt.Errorf("malformed MIKEY message: %w", err)
	}
	return m, nil
}

func (m *Message) read(raw []byte) error {
	r := &reader{rest: raw}
	next, err := m.readHeader(r)
	if err != nil {
		return err
	}

	var count [256]int
	for next != payloadSign {
		if next == payloadNone {
			return errors.New("it is not signed")
		}
		kind := next
		count[kind]++
		next = r.octet()
		err := m.readPayload(kind, r)
		if r.short {
			return fmt.Errorf("it ends within a payload of type %d", kind)
		}
		if err != nil {
			return err
		}
	}
	for _, needed := range []struct {
		kind uint8
		name string
	}{{payloadTime, "T"}, {payloadRand, "RAND"}, {payloadSAKKE, "SAKKE"}} {
		if n := count[needed.kind]; n != 1 {
			return fmt.Errorf("it has %d %s payloads, not 1", n, needed.name)
		}
	}

	// RFC 3830 5.2: the signature covers all before it, its type and length too.
	head := r.number(2)
	m.algorithm, m.signed = uint8(head>>12), raw[:len(raw)-len(r.rest)]
	m.signature = r.take(int(head & 0xFFF))
	switch {
	case r.short:
		return errors.New("it ends within the signature")
	case len(r.rest) > 0:
		return fmt.Errorf("%d octets follow the signature", len(r.rest))
	}
	return nil
}

// readHeader reads HDR (RFC 3830 6.1) and returns the first payload's type.
func (m *Message) readHeader(r *reader) (next uint8, err error) {
	gotVersion, dataType, next := r.octet(), r.octet(), r.octet()
	r.take(1) // V and PRF
	m.keyID = uint32(r.number(4))
	sessions, mapType := int(r.octet()), r.octet()

	switch {
	case r.short:
	case gotVersion != version:
		return 0, fmt.Errorf("its version is %d, not %d", gotVersion, version)
	case dataType != dataTypeSAKKE:
		return 0, fmt.Errorf("its data type is %d, not %d (SAKKE)", dataType, dataTypeSAKKE)
	case mapType == 0: // SRTP-ID: policy, SSRC and ROC; sessions are numbered from 1
		if len(r.take(9*sessions)) > 0 {
			m.csID = 1
		}
	case mapType == 1: // empty
	case mapType == 2: // GENERIC-ID (RFC 6043 6.1.1)
		for i := range sessions {
			if id := r.octet(); i == 0 {
				m.csID = int(id)
			}
			r.take(1)                     // protocol
			r.take(int(r.octet() & 0x7F)) // policy numbers
			r.sized(2)                    // session data
			r.sized(1)                    // SPI
		}
	default:
		return 0, fmt.Errorf("its CS ID map type %d is unknown", mapType)
	}
	if r.short {
		return 0, errors.New("it ends within the header")
	}
	return next, nil
}

// readPayload reads what follows a payload's first octet.
func (m *Message) readPayload(kind uint8, r *reader) error {
	switch kind {
	case payloadTime:
		return m.readTime(r)
	case payloadRand: // RFC 3830 6.11
		if m.rand = r.sized(1); len(m.rand) == 0 {
			return errors.New("its RAND is empty")
		}
	case payloadID: // RFC 3830 6.7: an identity without a role tells us nothing
		r.take(1)
		r.sized(2)
	case payloadIDR:
		return m.readIdentity(r)
	case payloadPolicy: // RFC 3830 6.10
		_, protocol, parameters := r.octet(), r.octet(), r.sized(2)
		if protocol == protocolSRTP {
			m.policies = append(m.policies, parameters)
		}
	case payloadSAKKE: // RFC 6509 4.2
		m.parameterSet, m.idScheme, m.encapsulated = r.octet(), r.octet(), r.sized(2)
	case payloadExtension: // RFC 3830 6.15
		if extension, data := r.octet(), r.sized(2); extension == extensionParameters {
			return setOnce(&m.parameters, data, "key parameters")
		}
	default:
		// Payloads have no common length field, so none can be skipped.
		return fmt.Errorf("its payload type %d is unknown", kind)
	}
	return nil
}

// readTime reads T (RFC 3830 6.6, RFC 6043 6.3).
func (m *Message) readTime(r *reader) error {
	const ntpUTC, ntp, counter, ntpUTC32 = 0, 1, 2, 3
	kind, seconds := r.octet(), int64(r.number(4))
	switch kind {
	case ntpUTC, ntp:
		r.take(4) // the fraction
	case ntpUTC32:
	case counter:
		return nil
	default:
		return fmt.Errorf("its timestamp type %d is unknown", kind)
	}
	if seconds < 1<<31 { // RFC 4330 3: the count wraps in 2036
		seconds += 1 << 32
	}
	m.time = time.Unix(seconds-derive.NTPOffset, 0).UTC()
	return nil
}

// readIdentity reads IDR (RFC 6043 6.6). Its ID type says "URI" even for a UID,
// so only the role counts.
func (m *Message) readIdentity(r *reader) error {
	role, _, value := r.octet(), r.octet(), r.sized(2)
	var field *[]byte
	switch role {
	case roleInitiator:
		field = &m.initiator.uri
	case roleResponder:
		field = &m.responder.uri
	case roleInitiatorKMS:
		field = &m.initiator.kms
	case roleResponderKMS:
		field = &m.responder.kms
	case roleInitiatorUID:
		field = &m.initiator.uid
	case roleResponderUID:
		field = &m.responder.uid
	default:
		return nil
	}
	return setOnce(field, value, fmt.Sprintf("an identity of role %d", role))
}

func setOnce(field *[]byte, value []byte, what string) error {
	if *field != nil {
		return fmt.Errorf("it has %s twice", what)
	}
	*field = value
	return nil
}
