package decode

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"mcpttd/mbmsif/subchannel"
)

var (
	// A dump has an offset before the octets of each line, and perhaps text after
	// them. It is what xxd, hexdump, od, tcpdump -x and Wireshark write.
	dumpStart = regexp.MustCompile(`(?m)^\s*(0x)?0{4,8}:?\s+[[:xdigit:]]{2}`)
	dumpLine  = regexp.MustCompile(`^\s*(?:0x)?([[:xdigit:]]{4,8})(:?)\s+((?:[[:xdigit:]]{2}){1,2}\b(?: {1,2}(?:[[:xdigit:]]{2}){1,2}\b)*)`)

	hexWord  = regexp.MustCompile(`^[[:xdigit:]]+$`)
	appStart = regexp.MustCompile(`(?i)^[89ab][[:xdigit:]]cc[[:xdigit:]]{4}`)
	hexMarks = strings.NewReplacer("0x", "", "0X", "", `\x`, "", "\\", " ")
)

// readHex returns the packets that a text has in hex, or none.
func readHex(text string) ([][]byte, error) {
	if dumpStart.MatchString(text) {
		return readDump(text)
	}
	var (
		packets [][]byte
		parted  = true // something other than hex has come since the last octets
		n       int
	)
	for line := range strings.Lines(text) {
		n++
		digits, remark := hexDigits(line)
		octets, err := hex.DecodeString(digits)
		if err != nil && appStart.MatchString(digits) {
			return nil, fmt.Errorf("line %d has an odd number of hex digits", n)
		}
		if err != nil || len(octets) == 0 {
			parted = true
			continue
		}
		if last := len(packets) - 1; last >= 0 && (isCut(packets[last]) || !parted && (!isDatagram(packets[last]) || !isDatagram(octets))) {
			packets[last] = append(packets[last], octets...)
		} else {
			packets = append(packets, octets)
		}
		parted = remark
	}
	// Words and numbers can be hex by chance, but are short.
	return slices.DeleteFunc(packets, func(p []byte) bool { return len(p) < 12 && !subchannel.IsRTCP(p) }), nil
}

// hexDigits returns the hex that a line begins with, or else an RTCP APP packet
// further on, and whether other text follows it.
func hexDigits(line string) (digits string, remark bool) {
	words := strings.FieldsFunc(hexMarks.Replace(line), func(r rune) bool { return strings.ContainsRune(" \t\n:,;-={}[]()\"'", r) })
	isText := func(word string) bool { return !hexWord.MatchString(word) }
	if app := slices.IndexFunc(words, appStart.MatchString); app > 0 && slices.ContainsFunc(words[:app], isText) {
		words = words[app:]
	}
	if end := slices.IndexFunc(words, isText); end >= 0 {
		return strings.Join(words[:end], ""), true
	}
	return strings.Join(words, ""), false
}

func isDatagram(octets []byte) bool { return subchannel.IsRTCP(octets) || subchannel.IsRTP(octets) }

// isCut reports whether octets are the start of an RTCP packet, and not all of it.
func isCut(octets []byte) bool {
	_, _, err := subchannel.Next(octets)
	return subchannel.IsRTCP(octets) && err != nil
}

func readDump(text string) (packets [][]byte, _ error) {
	const perLine = 16
	for line := range strings.Lines(text) {
		if strings.TrimSpace(line) == "*" {
			return nil, errors.New("the dump leaves out lines that repeat: make it with -v")
		}
		parts := dumpLine.FindStringSubmatch(line)
		if parts == nil {
			continue
		}
		if strings.Trim(parts[1], "0") == "" {
			packets = append(packets, nil)
		} else if packets == nil {
			continue
		}
		words := strings.Fields(parts[3])
		if len(parts[1]) == 7 && parts[2] == "" && len(words[0]) == 4 { // hexdump and od -x write little-endian words
			for i, word := range words {
				words[i] = word[2:] + word[:2]
			}
		}
		octets, _ := hex.DecodeString(strings.Join(words, "")) // the pattern has checked it
		last := len(packets) - 1
		packets[last] = append(packets[last], octets[:min(len(octets), perLine)]...)
	}
	return packets, nil
}
