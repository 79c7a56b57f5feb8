package ledger

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif/srtcp"
)

// maxRecent is how many key messages are remembered beside those in force, so
// that a repeated one is not opened again.
const maxRecent = 8

// opening lets one key message be opened at a time, whatever the number of
// users, so that the arithmetic never takes every processor from the packets.
var opening = make(chan struct{}, 1)

// keyMessage names a key. It is a MIKEY message and, once that is opened, the key
// in it. A MuSiK that an app has set without a download has only an ID.
type keyMessage struct {
	id     uint32
	raw    []byte
	sent   time.Time  // by the sender's clock; zero if the message does not say
	server sipuri.URI // who sent it

	// These are zero until it is opened.
	key        srtcp.Key
	signer     sipuri.URI
	allowClear bool
}

// keyID is 0 for no key message.
func (e *keyMessage) keyID() uint32 {
	if e == nil {
		return 0
	}
	return e.id
}

func (e *keyMessage) sealed() bool { return e != nil && e.raw != nil && e.key.IsZero() }

func newKeyMessage(raw []byte, server sipuri.URI) (*keyMessage, error) {
	m, err := mikey.Parse(raw)
	if err != nil {
		return nil, err
	}
	if m.KeyID() == 0 {
		return nil, errors.New("its key has no ID")
	}
	return &keyMessage{id: m.KeyID(), raw: raw, sent: m.Time(), server: server}, nil
}

// receive returns the key message of a message that has just come, opened if the
// user has key files. Its key is to replace those of the key messages in replaced.
func (l *Ledger) receive(raw []byte, server sipuri.URI, purpose mikey.Purpose, replaced []*keyMessage) (*keyMessage, *message.Refusal) {
	e, err := l.known(raw, server, replaced)
	if err == nil {
		err = e.mayReplace(purpose, replaced)
	}
	if err == nil {
		err = l.open(e)
	}
	if err != nil {
		return nil, message.RefuseKey(err)
	}
	l.remember(e)
	return e, nil
}

// mayReplace refuses a key that was made for another purpose, and a message that
// is replayed (RFC 3830 5.4). It compares the sender's times with each other,
// since a device's own clock may be far off.
func (e *keyMessage) mayReplace(purpose mikey.Purpose, replaced []*keyMessage) error {
	inForce := slices.Contains(replaced, e) // an earlier release took any purpose
	if actual := mikey.PurposeOf(e.id); actual != purpose && !inForce {
		return fmt.Errorf("key %08x has the wrong purpose: %v, not %v", e.id, actual, purpose)
	}
	for _, old := range replaced {
		if old != nil && !e.sent.IsZero() && e.sent.Before(old.sent) {
			return fmt.Errorf("key %08x of %s is older than key %08x of %s, which it would replace",
				e.id, e.sent.Format(time.RFC3339), old.id, old.sent.Format(time.RFC3339))
		}
	}
	return nil
}

// known returns the key message that a message already has, or else a new one.
func (l *Ledger) known(raw []byte, server sipuri.URI, likely []*keyMessage) (*keyMessage, error) {
	for _, e := range slices.Concat(likely, l.recent) {
		if e != nil && e.server.Equal(server) && bytes.Equal(e.raw, raw) {
			return e, nil
		}
	}
	return newKeyMessage(raw, server)
}

func (l *Ledger) remember(e *keyMessage) {
	if !slices.Contains(l.recent, e) {
		l.recent = append(l.recent[max(0, len(l.recent)+1-maxRecent):], e)
	}
}

// signerOf returns who must have signed a message.
func (l *Ledger) signerOf(e *keyMessage) sipuri.URI { return cmp.Or(l.signer, e.server) }

// open verifies and opens a sealed key message, if the user has key files. One that
// was verified for another signer than is now configured counts as sealed.
func (l *Ledger) open(e *keyMessage) error {
	signer := l.signerOf(e)
	if !e.signer.Equal(signer) {
		e.key = srtcp.Key{}
	}
	if l.keyring == nil || !e.sealed() {
		return nil
	}
	m, err := mikey.Parse(e.raw)
	if err != nil {
		return err
	}
	opening <- struct{}{}
	key, err := l.keyring.Open(m, signer.String())
	<-opening
	if err != nil {
		return err
	}
	e.signer, e.allowClear = signer, key.Status0
	e.key, err = srtcp.NewKey(key.ID, key.Secret, key.Rand, key.CSID)
	return err
}
