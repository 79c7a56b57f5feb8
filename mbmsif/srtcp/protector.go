package srtcp

import (
	"fmt"

	"github.com/pion/srtp/v3"
)

// Protector is the sender's side. It numbers the packets of each SSRC from 1,
// so keep one Protector for as long as its key is in use: receivers take the
// packets of a second one for replays. It is not safe for concurrent use.
type Protector struct {
	context *srtp.Context
}

// NewProtector returns a Protector that has sent no packet.
func NewProtector(key Key) (*Protector, error) {
	if key.IsZero() {
		return nil, errNoKey
	}
	context, err := key.candidates()[0].newContext(key.id)
	if err != nil {
		return nil, fmt.Errorf("key %v: %w", key, err)
	}
	return &Protector{context: context}, nil
}

// Protect returns a datagram of one or more RTCP packets as SRTCP.
func (p *Protector) Protect(datagram []byte) ([]byte, error) {
	packet, err := p.context.EncryptRTCP(nil, datagram, nil)
	if err != nil {
		return nil, fmt.Errorf("protecting RTCP: %w", err)
	}
	return packet, nil
}
