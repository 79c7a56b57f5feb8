package decode

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var (
	// loggedStart finds a start line behind whatever a log has put before it. That
	// may end in letters, so a known method is looked for first.
	loggedStart = []*regexp.Regexp{
		regexp.MustCompile(`(MESSAGE|INVITE|PRACK|ACK|BYE|CANCEL|REGISTER|OPTIONS|PUBLISH|SUBSCRIBE|NOTIFY|UPDATE|INFO|REFER) \S+ SIP/2\.0\.?\s*$`),
		regexp.MustCompile(`(?i)[a-z-]+ (sips?|tel):\S+ SIP/2\.0\.?\s*$|SIP/2\.0 \d{3}\b`),
	}
	headerLine = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9-]*[ \t]*:`)
	numbers    = regexp.MustCompile(` *\d+`)
	// padding is what a terminal leaves after the lines that are copied from it.
	padding = regexp.MustCompile(`(?m)[ \t]+$`)

	contentType = regexp.MustCompile(`(?im)^(?:content-type|c)[ \t]*:(.*(?:\n[ \t].*)*)`)
	boundary    = regexp.MustCompile(`(?i)boundary\s*=\s*(?:"([^"]+)"|([^;\s]+))`)
	sdpLines    = regexp.MustCompile(`^([a-z]=.*\n?)+`)
	// binaryKey is a MIKEY part that is binary, or that a log has turned into dots.
	binaryKey = regexp.MustCompile(`(?i)application/mikey.*\n(?:.*\S.*\n)*\r?\n(\x01|\.\.)`)
)

// logFile explains the SIP messages in a text that is not the octets of the wire:
// a log, or a message that was pasted. It reports whether there were any.
func (d *decoder) logFile(text string) bool {
	var messages []loggedMessage
	for _, p := range splitLog(restoreLines(text)) {
		messages = append(messages, findMessages(p)...)
	}
	seen := make(map[[sha256.Size]byte]*Item)
	for _, m := range messages {
		raw, doubt := m.toWire()
		digest := sha256.Sum256(raw)
		if earlier := seen[digest]; earlier != nil {
			earlier.Repeats++
			continue
		}
		var origin Origin
		if len(messages) > 1 {
			origin.Line = m.line
		}
		item := d.add(origin, summarize(raw))
		item.doubt, seen[digest] = doubt, item
		d.sip(item, raw, len(messages) == 1)
		if item.Error == "" && doubt != nil && !errors.Is(doubt, errBinaryKey) {
			item.detailf("%v; it was read as it stands", doubt)
		}
	}
	return len(messages) > 0
}

// margin is what stands before each line of a message: an indentation, the mark
// of a quotation, or a log's time and line number.
type margin struct{ full, short *regexp.Regexp }

// newMargin returns the margin that is like a sample, whatever its numbers.
func newMargin(sample string) margin {
	const maxWidth = 200
	if sample == "" || len(sample) > maxWidth {
		return margin{}
	}
	like := func(text string) *regexp.Regexp {
		text = regexp.QuoteMeta(strings.ToValidUTF8(text, "\ufffd"))
		return regexp.MustCompile("^" + numbers.ReplaceAllLiteralString(text, ` *\d+`))
	}
	return margin{like(sample), like(strings.TrimRight(sample, " \t\u00a0"))}
}

// strip returns a line without the margin, and whether it had one. An empty line
// need not have the margin's last spaces.
func (m margin) strip(line string) (string, bool) {
	if m.full == nil {
		return line, true
	}
	if found := m.full.FindStringIndex(line); found != nil {
		return line[found[1]:], true
	}
	if found := m.short.FindStringIndex(line); found != nil && strings.TrimSpace(line[found[1]:]) == "" {
		return strings.TrimLeft(line[found[1]:], " \t"), true
	}
	return line, false
}

// loggedMessage is a start line, and all that follows it up to the next one.
type loggedMessage struct {
	line  int
	lines []string // without their margin
}

func findMessages(p passage) (messages []loggedMessage) {
	lines := slices.Collect(strings.Lines(p.text))
	var m margin
	for i, line := range lines {
		if start, itsMargin, found := messageStart(lines[i:]); found {
			messages, m = append(messages, loggedMessage{p.line + i, []string{start}}), itsMargin
		} else if len(messages) > 0 {
			last := &messages[len(messages)-1]
			line, _ = m.strip(line)
			last.lines = append(last.lines, line)
		}
	}
	return messages
}

// messageStart reports whether a message starts in the first of some lines. A
// header must follow, since logs also quote a start line alone.
func messageStart(lines []string) (start string, _ margin, found bool) {
	at := startOffset(lines[0])
	if at < 0 || len(lines) < 2 || startOffset(lines[1]) >= 0 {
		return "", margin{}, false
	}
	// What stands before the start line may stand before the others, or not.
	indentation := lines[1][:len(lines[1])-len(strings.TrimLeft(lines[1], " \t\u00a0"))]
	for _, sample := range []string{lines[0][:at], indentation} {
		m := newMargin(sample)
		if header, has := m.strip(lines[1]); has && headerLine.MatchString(header) {
			return lines[0][at:], m, true
		}
	}
	return "", margin{}, false
}

func startOffset(line string) int {
	if strings.Contains(line, "SIP/2.0") {
		for _, pattern := range loggedStart {
			if found := pattern.FindStringIndex(line); found != nil {
				return found[0]
			}
		}
	}
	return -1
}

var errBinaryKey = errors.New("its binary MIKEY part has not survived as text")

// toWire returns the message with the line ends and the Content-Length that make
// it whole. Its doubt is a sign that it is not what was sent: a fault in it may
// then be the log's.
func (m loggedMessage) toWire() (raw []byte, doubt error) {
	head, rest, ended := m.split()
	_, declared := frame([]byte(head + endOfHeaders))
	body := bodyOf(head, rest, declared)
	key := binaryKey.FindStringSubmatch(body)
	if key == nil {
		body = toLF(body)
	}

	// Which line ends the body had is lost, and up to two may have followed it.
	longest := len(body) + len(endOfHeaders)
	if key == nil {
		longest += strings.Count(body, "\n")
	}
	fits := declared < 0 || len(body) <= declared && declared <= longest
	switch {
	case key != nil && (key[1] == ".." || !fits):
		doubt = errBinaryKey
	case !fits:
		doubt = fmt.Errorf("its Content-Length is %d, but the saved body has about %d octets", declared, len(body))
	case declared < 0 && !ended:
		doubt = errors.New("no empty line ends its headers")
	}
	head = contentLength.ReplaceAllLiteralString(head, fmt.Sprintf("Content-Length: %d", len(body)))
	return []byte(head + endOfHeaders + body), doubt
}

// split returns the start line and the headers, with CRLF between them. If an
// empty line has ended those, it also returns the lines after it.
func (m loggedMessage) split() (head, rest string, ended bool) {
	lines := []string{strings.TrimSpace(m.lines[0])}
	for i, line := range m.lines[1:] {
		line = strings.TrimRight(line, " \t\r\n")
		if line == "" {
			rest, ended = strings.Join(m.lines[i+2:], ""), true
			break
		}
		if folded := line[0] == ' ' || line[0] == '\t'; !folded && !strings.Contains(line, ":") {
			break
		}
		lines = append(lines, line)
	}
	if padding.MatchString(strings.TrimRight(m.lines[0], "\r\n")) {
		rest = padding.ReplaceAllString(toLF(rest), "")
	}
	return strings.Join(lines, "\r\n"), rest, ended
}

// bodyOf parts a body from the text of the log that follows it. It goes by the
// body's own form where it can, since Content-Length counts lost line ends.
func bodyOf(head, rest string, declared int) string {
	kind := contentType.FindStringSubmatch(head)
	if kind == nil {
		return ""
	}
	switch name, parameter := strings.ToLower(kind[1]), boundary.FindStringSubmatch(kind[1]); {
	case parameter != nil:
		delimiter := "\n--" + cmp.Or(parameter[1], parameter[2])
		if parts, _, closed := strings.Cut(rest, delimiter+"--"); closed {
			return parts + delimiter + "--"
		}
		// Some servers do not mark the last delimiter.
		parts, after := cutAfterLast(rest, delimiter)
		if parts != "" && !headerLine.MatchString(strings.TrimSpace(after)) {
			return parts
		}
	case strings.Contains(name, "sdp"):
		return strings.TrimSpace(sdpLines.FindString(rest))
	case strings.Contains(name, "xml"):
		if document, _ := cutAfterLast(rest, rootName(rest)+">"); document != "" {
			return document
		}
	}
	if declared >= 0 {
		rest = rest[:min(declared, len(rest))]
	}
	return strings.TrimRight(rest, "\r\n")
}

// cutAfterLast returns no start if the text lacks the mark.
func cutAfterLast(text, mark string) (start, rest string) {
	at := strings.LastIndex(text, mark)
	if at < 0 {
		return "", text
	}
	return text[:at+len(mark)], text[at+len(mark):]
}
