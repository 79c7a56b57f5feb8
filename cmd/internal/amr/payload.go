package amr

import (
	"errors"
	"math/rand/v2"

	"github.com/pion/rtp"
)

// A payload is a codec mode request, a table of contents with one entry for each
// frame, and then the frames. The octet-aligned format fills each of these up to
// whole octets, and the bandwidth-efficient one only the payload as a whole.
const (
	modeRequestBits = 4
	entryBits       = 6
	noModeRequest   = 0xf0
)

var (
	errShort = errors.New("the payload is shorter than its table of contents says")
	errLong  = errors.New("the payload is longer than its table of contents says")
)

// Pack returns the payload of one or more frames.
func (f Format) Pack(frames ...Frame) []byte { return f.pack(noModeRequest, frames) }

// Unpack returns the frames of a payload.
func (f Format) Unpack(payload []byte) ([]Frame, error) {
	_, frames, err := f.unpack(payload)
	return frames, err
}

// Repack returns a payload in another format of the same codec. The speech and
// the codec mode request stay as they are.
func (f Format) Repack(payload []byte, to Format) ([]byte, error) {
	modeRequest, frames, err := f.unpack(payload)
	if err != nil {
		return nil, err
	}
	return to.pack(modeRequest, frames), nil
}

func (f Format) pack(modeRequest byte, frames []Frame) []byte {
	s := bitString{aligned: f.OctetAligned}
	s.put([]byte{modeRequest}, modeRequestBits)
	for i, frame := range frames {
		entry := frame.header()
		if i < len(frames)-1 {
			entry |= follows
		}
		s.put([]byte{entry}, entryBits)
	}
	for _, frame := range frames {
		s.put(frame.Bits, frameBits[f.Codec][frame.Type])
	}
	return s.octets
}

func (f Format) unpack(payload []byte) (modeRequest byte, frames []Frame, _ error) {
	s := bitString{octets: payload, aligned: f.OctetAligned}
	request, whole := s.take(modeRequestBits)
	for more := whole; more; {
		var entry []byte
		if entry, whole = s.take(entryBits); !whole {
			break
		}
		frames, more = append(frames, frameOf(entry[0])), entry[0]&follows != 0
	}
	if !whole {
		return 0, nil, errShort
	}
	for i := range frames {
		bits, err := f.Codec.bits(frames[i].Type)
		if err != nil {
			return 0, nil, err
		}
		if frames[i].Bits, whole = s.take(bits); !whole {
			return 0, nil, errShort
		}
	}
	if octetsFor(s.at) != len(payload) {
		return 0, nil, errLong
	}
	return request[0], frames, nil
}

// bitString reads or writes items of any number of bits, high bit first.
type bitString struct {
	octets  []byte
	at      int  // in bits
	aligned bool // each item starts an octet
}

func octetsFor(bits int) int { return (bits + 7) / 8 }

func (s *bitString) put(item []byte, bits int) {
	for len(s.octets) < octetsFor(s.at+bits) {
		s.octets = append(s.octets, 0)
	}
	copyBits(s.octets, s.at, item, 0, bits)
	s.advance(bits)
}

func (s *bitString) take(bits int) (item []byte, whole bool) {
	if s.at+bits > 8*len(s.octets) {
		return nil, false
	}
	item = make([]byte, octetsFor(bits))
	copyBits(item, 0, s.octets, s.at, bits)
	s.advance(bits)
	return item, true
}

func (s *bitString) advance(bits int) {
	s.at += bits
	if s.aligned {
		s.at = 8 * octetsFor(s.at)
	}
}

// copyBits expects the bits that it writes to be zero.
func copyBits(to []byte, toBit int, from []byte, fromBit, bits int) {
	for i := range bits {
		r, w := fromBit+i, toBit+i
		to[w/8] |= (from[r/8] >> (7 - r%8) & 1) << (7 - w%8)
	}
}

// Talker makes the RTP packets of one talk burst, with one frame in each.
type Talker struct {
	format Format
	next   rtp.Header
}

// NewTalker starts a talk burst with a random SSRC, sequence number and timestamp.
func NewTalker(payloadType uint8, f Format) *Talker {
	return &Talker{f, rtp.Header{
		Version: 2, Marker: true, PayloadType: payloadType,
		SSRC: rand.Uint32(), SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32(),
	}}
}

// Packet returns the burst's next packet.
func (t *Talker) Packet(frame Frame) []byte {
	packet, _ := t.next.Marshal() // only an extension can make it fail
	t.next.Marker = false
	t.next.SequenceNumber++
	t.next.Timestamp += t.format.Codec.Samples()
	return append(packet, t.format.Pack(frame)...)
}
