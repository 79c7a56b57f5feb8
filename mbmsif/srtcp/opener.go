package srtcp

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pion/rtcp"
	"github.com/pion/srtp/v3"
)

// An SRTCP packet (RFC 7714 9.2):
//
//	| RTCP header, SSRC (8) | ciphertext | tag (16) | E, index (4) | MKI (4) |
const (
	clearSize = 8
	tagSize   = 16
	indexSize = 4
	indexMask = 1<<31 - 1
	overhead  = tagSize + indexSize + mkiSize
)

// Why a packet does not open.
var (
	ErrOtherKey = errors.New("not an SRTCP packet under this key")
	ErrReplayed = errors.New("SRTCP packet is replayed or too old")
	ErrForged   = errors.New("SRTCP packet fails authentication")
)

var errNoKey = errors.New("no key")

// KeyID returns the MKI of an SRTCP packet, and false if it is too short for one.
func KeyID(packet []byte) (uint32, bool) {
	if len(packet) < clearSize+overhead {
		return 0, false
	}
	return binary.BigEndian.Uint32(packet[len(packet)-mkiSize:]), true
}

// Opener opens the packets of one subchannel under one key, each only once.
// It is not safe for concurrent use.
type Opener struct {
	id       uint32
	trials   []trial // one, once a packet has opened
	senders  senders
	recorded int // senders that the context has seen
}

type trial struct {
	master  master
	context *srtp.Context
}

// NewOpener returns an Opener that has seen no packet.
func NewOpener(key Key) (*Opener, error) {
	if key.IsZero() {
		return nil, errNoKey
	}
	o := &Opener{id: key.id}
	for _, m := range key.candidates() {
		context, err := m.newContext(key.id)
		if err != nil {
			return nil, fmt.Errorf("key %v: %w", key, err)
		}
		o.trials = append(o.trials, trial{master: m, context: context})
	}
	return o, nil
}

// Open returns the RTCP inside packet. The result starts at dst[0] if dst has
// the capacity, and then nothing is allocated. The two must not overlap.
func (o *Opener) Open(dst, packet []byte) ([]byte, error) {
	if id, ok := KeyID(packet); !ok || id != o.id {
		return nil, ErrOtherKey
	}
	ssrc := binary.BigEndian.Uint32(packet[4:])
	index := binary.BigEndian.Uint32(packet[len(packet)-mkiSize-indexSize:]) & indexMask
	if o.senders.seen(ssrc, index) {
		return nil, ErrReplayed
	}
	for i, t := range o.trials {
		var header rtcp.Header
		plain, err := t.context.DecryptRTCP(dst, packet, &header)
		if err != nil {
			continue
		}
		o.trials = o.trials[i : i+1]
		if first := o.senders.record(ssrc, index); first {
			o.boundContext()
		}
		return plain, nil
	}
	return nil, ErrForged
}

// boundContext replaces the context now and then, because pion/srtp keeps a
// record of every SSRC for ever. We keep nothing there that we need.
func (o *Opener) boundContext() {
	if o.recorded++; o.recorded < maxSenders {
		return
	}
	if context, err := o.trials[0].master.newContext(o.id); err == nil {
		o.trials[0].context, o.recorded = context, 0
	}
}
