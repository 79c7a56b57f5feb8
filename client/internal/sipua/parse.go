package sipua

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipua/sipheader"
	"mcpttd/client/message"
)

const (
	maxMessage = message.MaxSize
	// headerCost is about what a parsed header takes beyond its text.
	headerCost = 64
)

var (
	errLongHead = errors.New("the headers are over 64 KiB")
	errBadHead  = errors.New("malformed SIP headers")
	errNoLength = errors.New("a message on a stream has no Content-Length")
)

var parser = sipheader.NewParser(maxMessage)

// parsed is what came in one datagram or one frame of a stream. The zero value
// is a keep-alive.
type parsed struct {
	msg   sip.Message // as much as could be read; may be nil
	size  int
	fault *message.Refusal
}

func parse(raw []byte) parsed {
	raw = bytes.TrimLeft(raw, "\r\n\x00")
	if len(raw) == 0 {
		return parsed{}
	}
	if hasBareLineFeed(raw) {
		return refused(raw, 400, errors.New("a line of the headers does not end in CRLF"))
	}
	msg, err := parser.ParseSIP(raw)
	if _, isResponse := msg.(*sip.Response); isResponse && err != nil {
		// A response cannot be refused, so the most is made of it.
		if usable, err := parser.ParseSIP(withoutBadLines(raw)); err == nil {
			return parsed{msg: usable, size: len(raw)}
		}
	}
	p := parsed{msg: msg, size: len(raw)}
	switch {
	case err == nil:
	case msg == nil:
		p.fault = message.Refuse(400, "not a SIP message")
	case errors.Is(err, sip.ErrParseReadBodyIncomplete), errors.Is(err, sip.ErrMessageTooLarge):
		p.fault = message.Refuse(400, "the body is shorter than Content-Length")
	default:
		// The parser quotes the line at fault, which may hold credentials.
		what := err.Error()
		if quote := strings.IndexAny(what, `"'`); quote >= 0 {
			what = strings.TrimRight(what[:quote], ": ")
		}
		p.fault = message.Refuse(400, "malformed SIP header: %s", what)
	}
	return p
}

// withoutBadLines returns a response without the header lines that have no
// colon, and without Max-Forwards, which means nothing there.
func withoutBadLines(raw []byte) []byte {
	head, body, _ := bytes.Cut(raw, []byte("\r\n\r\n"))
	lines := strings.Split(string(head), "\r\n")
	headers := slices.DeleteFunc(lines[1:], func(line string) bool {
		name, _, colon := strings.Cut(line, ":")
		folded := strings.TrimLeft(line, " \t") != line
		return !folded && (!colon || strings.EqualFold(name, "Max-Forwards"))
	})
	return append([]byte(strings.Join(lines[:1+len(headers)], "\r\n")+"\r\n\r\n"), body...)
}

// readMessage takes the next message off a stream (RFC 3261 18.3). After an
// error the stream is out of step, but there may still be a request to refuse.
func readMessage(r *bufio.Reader) (parsed, error) {
	head, err := readHead(r)
	if errors.Is(err, errLongHead) {
		return refused(head[:maxMessage], 513, err), err
	}
	if err != nil {
		return parsed{}, err
	}
	framer := parser.NewSIPStream()
	defer framer.Close()
	framer.Buffer().Write(head)
	for sound, passed := !hasBareLineFeed(head), 0; ; {
		switch msg, size, err := framer.ParseNext(); {
		case err == nil && sound:
			return parsed{msg: msg, size: size}, nil
		case err == nil:
			return parse(append(head, msg.Body()...)), nil // which names the fault
		case msg == nil:
			return parse(head), errBadHead
		case errors.Is(err, io.ErrUnexpectedEOF) && msg.Body() != nil:
			if _, err := io.CopyN(framer, r, int64(len(msg.Body()))); err != nil {
				return parsed{}, err
			}
		case errors.Is(err, sip.ErrMessageTooLarge):
			body := int64(*msg.ContentLength())
			_, err := io.CopyN(io.Discard, r, body)
			return refused(head, 513, fmt.Errorf("a message of %d octets is over 64 KiB", int64(size)+body)), err
		case errors.Is(err, sip.ErrParseReadBodyIncomplete) && sound:
			return refused(head, 400, errNoLength), errNoLength
		case size > passed: // a bad header, which the stream outlives
			sound, passed = false, size
		default:
			return parse(head), errBadHead
		}
	}
}

// readHead reads up to and including the first empty line. The framer must get
// that whole: it takes a folded header for two if its input ends at the fold.
func readHead(r *bufio.Reader) ([]byte, error) {
	var head []byte
	for !bytes.HasSuffix(head, []byte("\n\r\n")) && !bytes.HasSuffix(head, []byte("\n\n")) {
		line, err := r.ReadSlice('\n')
		head = append(head, line...)
		if len(head) > maxMessage {
			return head, errLongHead
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
	}
	return head, nil
}

func refused(head []byte, status int, why error) parsed {
	msg, _, _ := parser.ParseHeaders(beforeBareLineFeed(head), true) // what can be read is enough to answer
	return parsed{msg: msg, size: len(head), fault: message.Refuse(status, "%v", why)}
}

func hasBareLineFeed(raw []byte) bool {
	head, _, _ := bytes.Cut(raw, []byte("\r\n\r\n"))
	return len(beforeBareLineFeed(head)) < len(head)
}

// beforeBareLineFeed cuts off what sipgo would take for part of a value, and the
// next hop for a header of its own if a response repeated it.
func beforeBareLineFeed(head []byte) []byte {
	for i, octet := range head {
		if octet == '\n' && (i == 0 || head[i-1] != '\r') {
			return head[:i]
		}
	}
	return head
}
