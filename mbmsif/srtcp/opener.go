package srtcp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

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

// Tag is an authentication tag. Authentic packets with one tag are copies.
type Tag [tagSize]byte

// TagOf returns the tag of an SRTCP packet; zero if it is too short for one.
func TagOf(packet []byte) Tag {
	if len(packet) < clearSize+overhead {
		return Tag{}
	}
	return Tag(packet[len(packet)-overhead:])
}

// Opener opens the packets of one subchannel under one key, each only once.
// It is not safe for concurrent use.
type Opener struct {
	id       uint32
	trials   []trial // one, once a packet has opened
	senders  senders
	recorded int         // senders that the context has seen
	header   rtcp.Header // scratch
}

type trial struct {
	master  master
	context *srtp.Context // made when a packet needs it
}

// NewOpener returns an Opener that has seen no packet. It fails for the zero Key.
func NewOpener(key Key) (*Opener, error) {
	if key.IsZero() {
		return nil, errNoKey
	}
	o := &Opener{id: key.id}
	for _, m := range key.candidates() {
		o.trials = append(o.trials, trial{master: m})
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
	for i := range o.trials {
		t := &o.trials[i]
		if t.context == nil {
			var err error
			if t.context, err = t.master.newContext(o.id); err != nil {
				return nil, fmt.Errorf("key %08x: %w", o.id, err)
			}
		}
		plain, err := t.context.DecryptRTCP(dst, packet, &o.header)
		if err != nil {
			continue
		}
		o.trials = o.trials[i : i+1]
		// pion/srtp keeps a record of every SSRC for ever, so now and then we
		// start afresh. We keep nothing there that we need.
		if first := o.senders.record(ssrc, index); first {
			o.recorded++
			if o.recorded >= maxSenders {
				o.Rest()
			}
		}
		return plain, nil
	}
	return nil, ErrForged
}

// Rest frees most of an Opener's memory until its next packet. It still knows
// which packets it has opened.
func (o *Opener) Rest() {
	o.trials, o.recorded = slices.Clone(o.trials), 0
	for i := range o.trials {
		o.trials[i].context = nil
	}
}
