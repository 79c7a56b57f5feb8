package main

import "strings"

// AMR's default payload format is the bandwidth-efficient one (RFC 4867 4.3),
// but common players read only the octet-aligned one (4.4). The speech bits are
// the same in both, so the relay repacks them.

// frameBits is the size of a codec's frames by their type. A type that is not
// listed is invalid.
type frameBits map[byte]int

// amrCodec returns the sizes for an rtpmap's encoding name, or nil if that is
// another codec (TS 26.101 table 1a, TS 26.201 table 2).
func amrCodec(name string) frameBits {
	switch strings.ToUpper(name) {
	case "AMR":
		return frameBits{0: 95, 1: 103, 2: 118, 3: 134, 4: 148, 5: 159, 6: 204, 7: 244, 8: 39, 15: 0}
	case "AMR-WB":
		return frameBits{0: 132, 1: 177, 2: 253, 3: 285, 4: 317, 5: 365, 6: 397, 7: 461, 8: 477, 9: 40, 14: 0, 15: 0}
	}
	return nil
}

// alignedParameters returns an fmtp's parameters for the repacked stream, or
// false if they already imply octet alignment (RFC 4867 8.1).
func alignedParameters(fmtp string) (string, bool) {
	kept := []string{"octet-align=1"}
	for parameter := range strings.SplitSeq(fmtp, ";") {
		name, value, _ := strings.Cut(strings.ToLower(strings.ReplaceAll(parameter, " ", "")), "=")
		switch {
		case name == "interleaving", value == "1" && (name == "octet-align" || name == "crc" || name == "robust-sorting"):
			return "", false
		case name != "" && name != "octet-align":
			kept = append(kept, strings.TrimSpace(parameter))
		}
	}
	return strings.Join(kept, "; "), true
}

// align repacks a bandwidth-efficient payload, or returns false if it is none.
func (sizes frameBits) align(payload []byte) ([]byte, bool) {
	const (
		modeRequestBits, entryBits = 4, 6
		follows                    = 0x80
	)
	var aligned []byte
	at := 0
	// move takes the next bits, and fills their last octet with zeros.
	move := func(bits int) bool {
		if at+bits > 8*len(payload) {
			return false
		}
		for i := range bits {
			if i%8 == 0 {
				aligned = append(aligned, 0)
			}
			aligned[len(aligned)-1] |= (payload[at/8] >> (7 - at%8) & 1) << (7 - i%8)
			at++
		}
		return true
	}
	if !move(modeRequestBits) {
		return nil, false
	}
	for more := true; more; more = aligned[len(aligned)-1]&follows != 0 {
		if !move(entryBits) {
			return nil, false
		}
	}
	for _, entry := range aligned[1:] {
		if bits, valid := sizes[entry>>3&0xf]; !valid || !move(bits) {
			return nil, false
		}
	}
	return aligned, (at+7)/8 == len(payload)
}
