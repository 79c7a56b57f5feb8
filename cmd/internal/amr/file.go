package amr

import (
	"bufio"
	"errors"
	"fmt"
	"io"
)

// magic returns the first line of a file with one channel (RFC 4867 5.1).
func (c Codec) magic() string { return "#!" + string(c) + "\n" }

// Reader reads an .awb or .amr file frame by frame, so the file may be a pipe.
type Reader struct {
	Codec Codec

	in     *bufio.Reader
	frames int
}

// NewReader reads the start of a file, which names the codec.
func NewReader(file io.Reader) (*Reader, error) {
	in := bufio.NewReader(file)
	line, err := in.ReadSlice('\n')
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull) {
		return nil, err
	}
	for codec := range frameBits {
		if string(line) == codec.magic() {
			return &Reader{Codec: codec, in: in}, nil
		}
	}
	return nil, errors.New(`it is not an AMR-WB or AMR file with one channel: its first line is not "#!AMR-WB" or "#!AMR"`)
}

// Next returns the next frame, or [io.EOF] after the last.
func (r *Reader) Next() (Frame, error) {
	header, err := r.in.ReadByte()
	if err != nil {
		return Frame{}, err
	}
	r.frames++
	frame := frameOf(header)
	bits, err := r.Codec.bits(frame.Type)
	if err == nil {
		frame.Bits = make([]byte, octetsFor(bits))
		_, err = io.ReadFull(r.in, frame.Bits)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return Frame{}, fmt.Errorf("frame %d: %w", r.frames, err)
	}
	return frame, nil
}

// ReadAll returns the codec and the frames of a whole file.
func ReadAll(file io.Reader) (_ Codec, frames []Frame, _ error) {
	r, err := NewReader(file)
	if err != nil {
		return "", nil, err
	}
	for {
		frame, err := r.Next()
		if errors.Is(err, io.EOF) {
			return r.Codec, frames, nil
		}
		if err != nil {
			return "", nil, err
		}
		frames = append(frames, frame)
	}
}

// appendTo appends the frame as a file holds it (RFC 4867 5.3).
func (f Frame) appendTo(file []byte) []byte { return append(append(file, f.header()), f.Bits...) }
