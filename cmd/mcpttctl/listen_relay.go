package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/pion/rtp"
)

// A relay sends a group's speech to an RTP player. Each talker has an SSRC,
// sequence numbers and timestamps of its own, but players expect one source and
// discard what seems old. So the relay splices the talkers into one stream.
type relay struct {
	socket  *net.UDPConn
	to      netip.AddrPort
	sdpPath string // "" for none
	// described is the audio that the player was told of.
	described audio

	// source is the talker to whose numbers the offsets are added.
	source          uint32
	sequenceOffset  uint16
	timestampOffset uint32
	// newest is the header with the highest sequence number that was sent, and
	// sent when that was.
	newest rtp.Header
	sent   time.Time
}

func parseUDPAddress(text string) (netip.AddrPort, error) {
	if !strings.Contains(text, ":") {
		text = "127.0.0.1:" + text
	}
	to, err := netip.ParseAddrPort(text)
	if err != nil || to.Port() == 0 || to.Addr().IsMulticast() || to.Addr().IsUnspecified() {
		return netip.AddrPort{}, errors.New("not a port, or a unicast IP address and a port")
	}
	return to, nil
}

func newRelay(to netip.AddrPort, sdpPath string) (*relay, error) {
	if sdpPath != "" {
		// An earlier call's description must not be taken for this one's.
		if err := os.WriteFile(sdpPath, nil, 0o644); err != nil {
			return nil, err
		}
	}
	from := new(net.UDPAddr)
	if to.Addr().IsLoopback() {
		from.IP = to.Addr().AsSlice()
	}
	// An unconnected socket gets no errors while the player has not started.
	socket, err := net.ListenUDP("udp", from)
	if err != nil {
		return nil, fmt.Errorf("opening the relay's socket: %w", err)
	}
	return &relay{socket: socket, to: to, sdpPath: sdpPath}, nil
}

// describe takes the audio line of a new mapping or call. A running player cannot
// be told anew, so the description stays if the packets can be made to fit it.
func (r *relay) describe(a audio) error {
	unfit := func(f format) bool { _, ok := r.described.equivalent(f); return !ok }
	if a.profile == r.described.profile && !slices.ContainsFunc(a.formats, unfit) {
		return nil
	}
	r.described = a
	if r.sdpPath == "" {
		return nil
	}
	return os.WriteFile(r.sdpPath, []byte(a.description(r.to)), 0o644)
}

func (r *relay) send(now time.Time, a audio, header rtp.Header, packet []byte) error {
	if !a.encrypted() { // SRTP authenticates the header
		header.PayloadType, _ = r.described.equivalent(a.format(header.PayloadType))
		packet = r.splice(now, header, a.repack(packet))
	}
	if _, err := r.socket.WriteToUDPAddrPort(packet, r.to); err != nil {
		return fmt.Errorf("relaying: %w", err)
	}
	return nil
}

// splice returns a packet as part of the one stream. Within a talker's speech,
// gaps and order stay as they came.
func (r *relay) splice(now time.Time, h rtp.Header, packet []byte) []byte {
	first := r.sent.IsZero()
	pause := now.Sub(r.sent)
	switch {
	case first:
		r.source, r.newest.SSRC = h.SSRC, h.SSRC
	case h.SSRC != r.source || pause > burstTimeout || r.startsAgain(h):
		ticks := max(pause, 20*time.Millisecond).Milliseconds() * int64(r.described.format(h.PayloadType).clockRate()) / 1000
		r.source, h.Marker = h.SSRC, true
		r.sequenceOffset = r.newest.SequenceNumber + 1 - h.SequenceNumber
		r.timestampOffset = r.newest.Timestamp + uint32(ticks) - h.Timestamp
	}
	h.SSRC = r.newest.SSRC
	h.SequenceNumber += r.sequenceOffset
	h.Timestamp += r.timestampOffset
	if first || int16(h.SequenceNumber-r.newest.SequenceNumber) > 0 {
		r.newest, r.sent = h, now
	}
	// Only the fixed part changes, so extensions stay octet for octet.
	const fixedHeader = 12
	written, _ := rtp.Header{
		Marker: h.Marker, PayloadType: h.PayloadType, SequenceNumber: h.SequenceNumber, Timestamp: h.Timestamp, SSRC: h.SSRC,
	}.Marshal()
	return slices.Concat(packet[:1], written[1:], packet[fixedHeader:])
}

// startsAgain reports whether the same talker begins a burst with new numbers.
func (r *relay) startsAgain(h rtp.Header) bool {
	const maxMisorder = 100 // RFC 3550 A.1
	step := int16(h.SequenceNumber + r.sequenceOffset - r.newest.SequenceNumber)
	return step < -maxMisorder || step > maxDropout
}
