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
	end := slices.IndexFunc(m.lines, func(line string) bool {
		return strings.TrimSpace(line) == "" || line[0] != ' ' && line[0] != '\t' && !strings.Contains(line, ":") && startOffset(line) < 0
	})
	if end < 0 {
		end = len(m.lines)
	}
	head := padding.ReplaceAllString(toLF(strings.Join(m.lines[:end], "")), "")
	head = strings.TrimSuffix(head, "\n")
	rest := strings.Join(m.lines[min(end+1, len(m.lines)):], "")
	if end < len(m.lines) && strings.TrimSpace(m.lines[end]) != "" {
		rest = ""
	}
	if first := strings.TrimRight(m.lines[0], "\r\n"); strings.HasSuffix(first, " ") {
		rest = padding.ReplaceAllString(toLF(rest), "")
	}

	head = strings.ReplaceAll(head, "\n", "\r\n")
	_, declared := frame([]byte(head + endOfHeaders))
	body := bodyOf(head, rest, declared)
	// The line ends that it had are lost, and up to two may have ended it.
	shortest := len(toLF(body))
	longest := shortest + strings.Count(body, "\n") + len(endOfHeaders)
	switch key := binaryKey.FindStringSubmatch(body); {
	case key != nil && (key[1] != "\x01" || declared < len(body) || declared > len(body)+len(endOfHeaders)):
		doubt = errBinaryKey
	case declared > longest || declared >= 0 && declared < shortest:
		doubt = fmt.Errorf("its Content-Length is %d, but the saved body has %d octets", declared, len(body))
	case declared < 0 && (end == len(m.lines) || strings.TrimSpace(m.lines[end]) != ""):
		doubt = errors.New("no empty line ends its headers")
	}
	head = contentLength.ReplaceAllLiteralString(head, fmt.Sprintf("Content-Length: %d", len(body)))
	return []byte(head + endOfHeaders + body), doubt
}

// bodyOf parts a body from the text of the log that follows it. It goes by the
// body's own form where it can, since Content-Length counts lost line ends.
func bodyOf(head, rest string, declared int) string {
	kind := contentType.FindStringSubmatch(head)
	if kind == nil {
		return ""
	}
	last := ""
	switch name, multipart := strings.ToLower(kind[1]), boundary.FindStringSubmatch(kind[1]); {
	case multipart != nil:
		last = "\n--" + cmp.Or(multipart[1], multipart[2])
	case strings.Contains(name, "sdp"):
		return strings.TrimSpace(sdpLines.FindString(rest))
	case strings.Contains(name, "xml"):
		last = rootName(rest) + ">"
	}
	if at := strings.LastIndex(rest, last); at > 0 && len(last) > 1 {
		end := at + len(last)
		if last[0] != '\n' {
			return rest[:end]
		} else if strings.HasPrefix(rest[end:], "--") {
			return rest[:end+len("--")]
		} else if next := strings.TrimSpace(rest[end:]); !headerLine.MatchString(next) {
			return rest[:end] // some servers do not mark the last delimiter
		}
	}
	if declared >= 0 {
		rest = rest[:min(declared, len(rest))]
	}
	return strings.TrimRight(rest, "\r\n")
}
