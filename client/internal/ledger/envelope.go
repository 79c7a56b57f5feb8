package ledger

import (
	"bytes"
	"errors"
	"slices"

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

// envelope names a key. It is a MIKEY message and, once that is opened, the key
// in it. A MuSiK that an app has set without a download has only an ID.
type envelope struct {
	id     uint32
	raw    []byte
	server sipuri.URI // who must have signed it

	key srtcp.Key // zero until it is opened
	// optional is whether clear messages are accepted beside the key's.
	optional bool
}

// keyID is 0 for no envelope.
func (e *envelope) keyID() uint32 {
	if e == nil {
		return 0
	}
	return e.id
}

func (e *envelope) sealed() bool { return e != nil && e.raw != nil && e.key.IsZero() }

func newEnvelope(raw []byte, server sipuri.URI) (*envelope, error) {
	m, err := mikey.Parse(raw)
	if err != nil {
		return nil, err
	}
	if m.KeyID() == 0 {
		return nil, errors.New("its key has no ID")
	}
	return &envelope{id: m.KeyID(), raw: raw, server: server}, nil
}

// receive returns the envelope of a message that has just come, opened if the
// user has key files. It is inForce if that is the same message.
func (l *Ledger) receive(raw []byte, server sipuri.URI, inForce *envelope) (*envelope, *message.Refusal) {
	e, err := l.recall(raw, server, inForce)
	if err == nil {
		err = l.open(e)
	}
	if err != nil {
		return nil, message.RefuseKey(err)
	}
	l.remember(e)
	return e, nil
}

// recall returns the envelope that a message already has, or else a new one.
func (l *Ledger) recall(raw []byte, server sipuri.URI, likely *envelope) (*envelope, error) {
	for _, e := range append([]*envelope{likely}, l.recent...) {
		if e != nil && e.server.Equal(server) && bytes.Equal(e.raw, raw) {
			return e, nil
		}
	}
	return newEnvelope(raw, server)
}

func (l *Ledger) remember(e *envelope) {
	if !slices.Contains(l.recent, e) {
		l.recent = append(l.recent[max(0, len(l.recent)+1-maxRecent):], e)
	}
}

// open verifies and opens a sealed envelope, if the user has key files.
func (l *Ledger) open(e *envelope) error {
	if l.keyring == nil || !e.sealed() {
		return nil
	}
	m, err := mikey.Parse(e.raw)
	if err != nil {
		return err
	}
	opening <- struct{}{}
	key, err := l.keyring.Open(m, e.server.String())
	<-opening
	if err != nil {
		return err
	}
	e.optional = key.Status0
	e.key, err = srtcp.NewKey(key.ID, key.Secret, key.Rand, key.CSID)
	return err
}
