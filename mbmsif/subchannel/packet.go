package subchannel

import (
	"encoding/binary"
	"errors"

	"github.com/pion/rtcp"
)

// An RTCP APP packet (RFC 3550 6.7):
//
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	|V=2|P| subtype |    PT=204     |     length in words, less 1   |
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	|              SSRC (a Bearer Announcement has none)            |
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	|                             name                              |
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	:                            fields                             :
const (
	version   = 2
	word      = 4
	appHeader = 3 * word
)

// Names of APP packets.
const (
	nameMBMS         = "MCMC"
	nameMBS          = "MCSC"
	nameDraft        = "MCCP"
	nameFloor        = "MCPT"
	nameNotification = "MCNC"
)

var (
	errNotRTCP = errors.New("not an RTCP packet")
	errCut     = errors.New("RTCP packet is longer than its datagram")
	errPadding = errors.New("RTCP padding is longer than its packet")
)

// IsRTCP reports whether a datagram starts like RTCP or SRTCP (RFC 5761 4).
func IsRTCP(datagram []byte) bool {
	h := header(datagram)
	return h.Type >= 192 && h.Type <= 223
}

// header returns the first word of an RTCP packet, or zero if it has none. The
// rest is read here, since pion takes a Bearer Announcement's name for an SSRC.
func header(packet []byte) (h rtcp.Header) {
	_ = h.Unmarshal(packet)
	return h
}

// IsRTP reports whether a datagram holds a whole RTP header, so that it is RTP
// or SRTP (RFC 3550 5.1, RFC 5761 4).
func IsRTP(datagram []byte) bool {
	const fixedHeader, extensionBit, csrcMask = 3 * word, 0x10, 0x0f
	if len(datagram) < fixedHeader || datagram[0]>>6 != version || IsRTCP(datagram) {
		return false
	}
	size := fixedHeader + word*int(datagram[0]&csrcMask)
	if datagram[0]&extensionBit != 0 {
		if len(datagram) < size+word {
			return false
		}
		size += sizeAt(datagram[size:])
	}
	return len(datagram) >= size
}

// sizeAt reads a header word whose second half counts the words after it.
func sizeAt(first []byte) int {
	return word * (1 + int(binary.BigEndian.Uint16(first[2:])))
}

// Next splits the first RTCP packet off a datagram. After an error the start
// of any further packet is unknown. Zeros after the last packet are dropped.
func Next(datagram []byte) (packet, rest []byte, err error) {
	if !IsRTCP(datagram) {
		return nil, nil, errNotRTCP
	}
	size := sizeAt(datagram)
	if size > len(datagram) {
		return nil, nil, errCut
	}
	if allZero(datagram[size:]) {
		return datagram[:size], nil, nil
	}
	return datagram[:size], datagram[size:], nil
}

// Class is the protocol that an RTCP packet belongs to.
type Class uint8

// The classes of RTCP packet.
const (
	Other             Class = iota // reports, and APP packets of unknown names
	SubchannelControl              // for [Parse]
	FloorControl                   // for [ParseFloor]
	Notification                   // for [ParseNotify]
)

// Classify tells the protocol of a packet that [Next] returned.
func Classify(packet []byte) Class {
	at := nameOffset(packet)
	if at == 0 {
		return Other
	}
	return classOf(packet[at : at+word])
}

func classOf(name []byte) Class {
	switch string(name) {
	case nameMBMS, nameMBS, nameDraft:
		return SubchannelControl
	case nameFloor:
		return FloorControl
	case nameNotification:
		return Notification
	}
	return Other
}

// nameOffset returns where the name of an APP packet is, or 0 if it is none.
func nameOffset(packet []byte) int {
	h := header(packet)
	if len(packet) < 2*word || h.Type != rtcp.TypeApplicationDefined {
		return 0
	}
	if Kind(h.Count) == BearerAnnouncement && classOf(packet[word:2*word]) == SubchannelControl {
		return word
	}
	if len(packet) < appHeader {
		return 0
	}
	return 2 * word
}

// LooksProtected reports whether a datagram has the shape of encrypted SRTCP,
// which nothing marks as such: it starts as RTCP, shows no name that this
// package knows, and ends in a tag and an index word with the E flag (RFC 7714
// 9.2), before an MKI of 0, 4 or 8 octets.
func LooksProtected(datagram []byte) bool {
	const tag, encrypted = 16, 0x80
	if !IsRTCP(datagram) {
		return false
	}
	for rest := datagram; ; {
		packet, after, err := Next(rest)
		if err != nil {
			break
		}
		if len(after) == 0 || Classify(packet) != Other {
			return false
		}
		rest = after
	}
	for mki := 0; mki <= 2*word; mki += word {
		index := len(datagram) - mki - word
		if index >= sizeAt(datagram)+tag && datagram[index]&encrypted != 0 {
			return true
		}
	}
	return false
}

// app is an APP packet taken apart.
type app struct {
	subtype uint8
	ssrc    uint32
	name    string
	fields  []byte
}

// parseAPP takes apart a packet that [Classify] knows.
func parseAPP(packet []byte) (app, error) {
	h, at := header(packet), nameOffset(packet)
	if sizeAt(packet) != len(packet) {
		return app{}, errors.New("RTCP length is not that of the packet")
	}
	a := app{subtype: h.Count, name: knownName(packet[at : at+word]), fields: packet[at+word:]}
	if at > word {
		a.ssrc = binary.BigEndian.Uint32(packet[word:])
	}
	if h.Padding {
		padding := int(packet[len(packet)-1])
		if padding > len(a.fields) {
			return app{}, errPadding
		}
		a.fields = a.fields[:len(a.fields)-padding]
	}
	return a, nil
}

// knownName returns the constant for a name, which saves allocating a string.
func knownName(name []byte) string {
	for _, known := range [...]string{nameMBMS, nameMBS, nameDraft, nameFloor, nameNotification} {
		if string(name) == known {
			return known
		}
	}
	return ""
}

// marshal writes the packet, with or without its SSRC word.
func (a app) marshal(withSSRC bool) []byte {
	packet := []byte{version<<6 | a.subtype, byte(rtcp.TypeApplicationDefined), 0, 0}
	if withSSRC {
		packet = binary.BigEndian.AppendUint32(packet, a.ssrc)
	}
	packet = append(packet, a.name...)
	packet = append(packet, a.fields...)
	packet = append(packet, make([]byte, padding(len(packet)))...)
	binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)/word-1))
	return packet
}
