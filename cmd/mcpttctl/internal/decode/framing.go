package decode

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

const endOfHeaders = "\r\n\r\n"

var (
	startLine     = regexp.MustCompile(`(?i)^([a-z-]+ [^ \r\n]+ SIP/2\.0\r?\n|SIP/2\.0 \d{3})`)
	contentLength = regexp.MustCompile(`(?im)^(?:content-length|l)[ \t]*:\s*(\d{1,9})`)

	// Text copied from a terminal has spaces after every line, the first included.
	padded  = regexp.MustCompile(`^[^\r\n]*SIP/2\.0[ \t]+[\r\n]`)
	padding = regexp.MustCompile(`(?m)[ \t]+$`)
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

// sipFile explains the messages in a file. As long as the file has its octets of
// the wire, each Content-Length is held to as the daemon would.
func (d *decoder) sipFile(data []byte, converted bool) {
	head, _ := frame(data)
	if padded.Match(data) {
		data = d.restore(padding.ReplaceAllString(toLF(data), ""))
	} else if converted || head == 0 || bytes.Count(data[:head], []byte("\n")) != bytes.Count(data[:head], []byte("\r\n")) {
		data = d.restore(toLF(data))
	}
	for len(data) > 0 {
		head, body := frame(data)
		size := head + body
		if head == 0 || body < 0 {
			size = len(data)
		} else if size == len(data)+len("\r\n") && !bytes.HasSuffix(data, []byte("\n")) {
			data = append(data, "\r\n"...) // an editor has dropped the last line end
		}
		size = min(size, len(data))
		d.sip(Origin{}, data[:size])

		if data = bytes.TrimLeft(data[size:], " \t\r\n\x00\x1a"); len(data) > 0 && !startLine.Match(data) {
			d.notef("Content-Length leaves out the last %d octets, and so would the daemon", len(data))
			return
		}
	}
}

// restore gives a message that was saved as text its CRLFs back. Which line ends
// its body had is lost with them, so a body that is long enough to be whole gets
// a Content-Length to match.
func (d *decoder) restore(text string) []byte {
	head, body, _ := strings.Cut(text, "\n\n")
	head = strings.ReplaceAll(strings.TrimRight(head, "\n"), "\n", "\r\n") + endOfHeaders
	wire := strings.ReplaceAll(body, "\n", "\r\n")
	_, declared := frame([]byte(head))
	if declared < 0 || declared > len(wire)+len("\r\n") || startLine.MatchString(strings.TrimLeft(wire[min(declared, len(wire)):], "\r\n")) {
		return []byte(head + wire)
	}
	if declared < len(strings.TrimSpace(body)) {
		d.notef("Content-Length is %d, too little for the body with any line ends; the whole body was read", declared)
	}
	return []byte(contentLength.ReplaceAllLiteralString(head, fmt.Sprintf("Content-Length: %d", len(wire))) + wire)
}
