package amr

import (
	"fmt"
	"io"

	"github.com/pion/rtp"
)

const (
	// reorderFrames is how many frames wait for a late packet. When a call returns
	// to unicast, the new path overtakes the last packets of the old one.
	reorderFrames = 50
	// maxGapFrames is the longest gap that is kept as silence. A longer jump of
	// the timestamp, in either direction, starts a new talk burst.
	maxGapFrames = 250
)

// Recorder writes the speech of RTP packets to an .awb or .amr file. It puts a
// talker's packets in order, keeps the time of lost ones as empty frames, and
// leaves out the pause between two talkers.
type Recorder struct {
	file  io.Writer
	codec Codec

	ssrc    uint32
	waiting []Frame
	start   uint32 // the timestamp of the first that waits
}

// NewRecorder writes the start of a file.
func NewRecorder(file io.Writer, c Codec) (*Recorder, error) {
	_, err := io.WriteString(file, c.magic())
	return &Recorder{file: file, codec: c}, err
}

// PacketError is a fault of one packet. The recording can go on without it.
type PacketError struct{ error }

// Add records a packet whose payload has the given format. The error is a
// [PacketError], or else the file's.
func (r *Recorder) Add(packet []byte, f Format) error {
	if f.Codec != r.codec {
		return PacketError{fmt.Errorf("the speech is %s, and the file is %s", f.Codec, r.codec)}
	}
	var p rtp.Packet
	if err := p.Unmarshal(packet); err != nil {
		return PacketError{err}
	}
	frames, err := f.Unpack(p.Payload)
	if err != nil {
		return PacketError{err}
	}
	at := int(int32(p.Timestamp-r.start) / int32(r.codec.Samples()))
	if len(r.waiting) == 0 || p.SSRC != r.ssrc || at < -maxGapFrames || at > len(r.waiting)+maxGapFrames {
		if err := r.Flush(); err != nil {
			return err
		}
		r.ssrc, r.start, at = p.SSRC, p.Timestamp, 0
	}
	for len(r.waiting) < at+len(frames) {
		r.waiting = append(r.waiting, Frame{Type: noData})
	}
	for i, frame := range frames {
		// A sender that repeats frames marks those that it leaves out as empty (RFC 4867 4.3.2).
		if at+i >= 0 && frame.Type != noData {
			r.waiting[at+i] = frame
		}
	}
	return r.write(len(r.waiting) - reorderFrames)
}

// Flush writes the frames that still wait. Call it when a talk burst ends, and
// before the file is closed.
func (r *Recorder) Flush() error { return r.write(len(r.waiting)) }

func (r *Recorder) write(count int) error {
	if count <= 0 {
		return nil
	}
	var data []byte
	for _, frame := range r.waiting[:count] {
		data = frame.appendTo(data)
	}
	r.waiting = r.waiting[count:]
	r.start += uint32(count) * r.codec.Samples()
	_, err := r.file.Write(data)
	return err
}
