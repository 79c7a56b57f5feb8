package decode

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"
)

const endOfHeaders = "\r\n\r\n"

var (
	startLine     = regexp.MustCompile(`(?i)^([a-z-]+ [^ \r\n]+ SIP/2\.0\r?\n|SIP/2\.0 \d{3})`)
	contentLength = regexp.MustCompile(`(?im)^(?:content-length|l)[ \t]*:\s*(\d{1,9})`)
	// wireStart is a start line and a header, neither indented nor padded.
	wireStart = regexp.MustCompile(`^[^\r\n]*\r\n(\r\n|\S[^\r\n]*\r\n)`)
)

// frame returns the sizes of the head and of the body of the message that starts
// data. The head's is 0 if it is not complete, the body's -1 if it is not given.
func frame(data []byte) (head, body int) {
	end := bytes.Index(data, []byte(endOfHeaders))
	if end < 0 {
		return 0, -1
	}
	body = -1
	if match := contentLength.FindSubmatch(data[:end]); match != nil {
		body, _ = strconv.Atoi(string(match[1]))
	}
	return end + len(endOfHeaders), body
}

// isWire reports whether a file has SIP messages as they were sent, and no text
// between them.
func isWire(data []byte) bool {
	messages, rest := splitWire(data)
	return len(messages) > 0 && !bytes.Contains(rest, []byte("SIP/2.0"))
}

// splitWire cuts messages off data by their Content-Length, for as long as they
// have the line ends of the wire.
func splitWire(data []byte) (messages [][]byte, rest []byte) {
	for {
		data = bytes.TrimLeft(data, "\r\n")
		head, body := frame(data)
		if head == 0 || !startLine.Match(data) || !wireStart.Match(data) ||
			bytes.Count(data[:head], []byte("\n")) != bytes.Count(data[:head], []byte("\r\n")) {
			return messages, data
		}
		size := head + body
		if body < 0 {
			size = len(data)
		} else if size == len(data)+len("\r\n") && !bytes.HasSuffix(data, []byte("\n")) {
			data = append(data[:len(data):len(data)], "\r\n"...) // an editor has dropped the last line end
		}
		size = min(size, len(data))
		messages, data = append(messages, data[:size]), bytes.TrimLeft(data[size:], " \t\r\n\x00\x1a")
	}
}

// wireFile explains messages that are as they were sent, and so holds each to its
// Content-Length as the daemon would.
func (d *decoder) wireFile(data []byte) {
	messages, rest := splitWire(data)
	for _, raw := range messages {
		d.sip(d.add(Origin{}, summarize(raw)), raw, len(messages) == 1)
	}
	if len(rest) > 0 {
		d.notef("Content-Length leaves out the last %d octets, and so would the daemon", len(rest))
	}
}

// summarize returns a message's start line without the protocol's name.
func summarize(raw []byte) string {
	first, _, _ := bytes.Cut(raw, []byte("\n"))
	summary := strings.TrimSpace(string(first[:min(len(first), 200)]))
	return strings.TrimSuffix(strings.TrimPrefix(summary, "SIP/2.0 "), " SIP/2.0")
}
