package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/pion/rtp"

	"mcpttd/cmd/internal/amr"
	"mcpttd/internal/backoff"
)

// speechPause ends an encoder's speech. It is under the second after which the
// listeners would take a silent talker for a lost broadcast.
const speechPause = 800 * time.Millisecond

// speech is what talk sends.
type speech interface {
	// play sends RTP packets in the call's format, until the speech or ctx ends.
	play(ctx context.Context, to format, send func(packet []byte) error) error
	close()
}

// speechFile is an .awb or .amr file.
type speechFile struct {
	codec  amr.Codec
	frames []amr.Frame
}

func readSpeechFile(path string) (speech, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	codec, frames, err := amr.ReadAll(file)
	if err == nil && len(frames) == 0 {
		err = errors.New("it holds no speech")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return speechFile{codec, frames}, nil
}

func (speechFile) close() {}

func (f speechFile) play(ctx context.Context, to format, send func([]byte) error) error {
	if to.amr.Codec != f.codec {
		return fmt.Errorf("the file holds %s, and the call's codec is %s", f.codec, sentence(" ", to.rtpmap, to.fmtp))
	}
	talker, due := amr.NewTalker(to.payloadType, to.amr), time.Now()
	for _, frame := range f.frames {
		if err := send(talker.Packet(frame)); err != nil {
			return err
		}
		due = due.Add(amr.FrameTime)
		if !backoff.Sleep(ctx, time.Until(due)) {
			break
		}
	}
	return nil
}

// speechPort is a UDP port to which an encoder sends RTP.
type speechPort struct {
	socket *net.UDPConn
	// packets is emptied at the grant, so what was said before it is dropped.
	packets chan []byte
}

func listenForSpeech(at netip.AddrPort) (speech, error) {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
	if err != nil {
		return nil, err
	}
	p := speechPort{socket, make(chan []byte, 64)}
	go p.read()
	return p, nil
}

func (p speechPort) close() { p.socket.Close() }

func (p speechPort) read() {
	// RTCP on the same port has these in place of a payload type (RFC 5761 4).
	const firstRTCP, lastRTCP = 64, 95
	buf := make([]byte, 2048)
	for {
		n, err := p.socket.Read(buf)
		if err != nil {
			return // closed
		}
		var h rtp.Header
		if _, err := h.Unmarshal(buf[:n]); err != nil || h.Version != 2 || h.PayloadType >= firstRTCP && h.PayloadType <= lastRTCP {
			continue
		}
		select {
		case p.packets <- bytes.Clone(buf[:n]):
		default:
		}
	}
}

// play takes AMR in either payload format, since an encoder's is seldom the call's.
func (p speechPort) play(ctx context.Context, to format, send func([]byte) error) error {
	for len(p.packets) > 0 {
		<-p.packets
	}
	var pause <-chan time.Time // none before the first packet
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-pause:
			return nil
		case packet := <-p.packets:
			if to.amr.Codec != "" {
				packet = repackAMR(packet, amr.Format{Codec: to.amr.Codec, OctetAligned: !to.amr.OctetAligned}, to.amr)
			}
			if err := send(packet); err != nil {
				return err
			}
			pause = time.After(speechPause)
		}
	}
}
