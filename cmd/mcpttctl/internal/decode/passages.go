package decode

import (
	"regexp"
	"strings"
)

var (
	// tcpdumpLine starts a packet in the output of tcpdump, with any of its forms
	// of time. With -v, the addresses come on a line of their own.
	tcpdumpLine  = regexp.MustCompile(`^ ?[\d:. -]*(\S+ +(In|Out|[BMP]) +)?(IP6?|ARP,) (\(|\S+ > |Re)`)
	tcpdumpRoute = regexp.MustCompile(`(\S+) > (\S+):\s`)
	tcpSegment   = regexp.MustCompile(`: (?:Flags \[.*length|tcp) (\d+)`)
	indented     = regexp.MustCompile(`^(\t.*\n?)+`)
	// fragment marks a packet that continues an IP datagram.
	fragment = regexp.MustCompile(`: (ip-proto-17|udp)\s*$|: frag \((0x\w+:)?[1-9]`)

	// followLine starts a packet in the output of tshark -z follow. It is indented
	// for one of the two directions.
	followLine = regexp.MustCompile(`^\t?\d+\r?\n$`)

	colour     = regexp.MustCompile(`\x1b\[[\d;]*[mK]`)
	loneReturn = regexp.MustCompile(`SIP/2\.0[^\r\n]*\r[^\r\n]`)
	ngrepEnd   = regexp.MustCompile(`(?m)\.\r?$`)
	ngrepLines = regexp.MustCompile(`(?m)^(Via|v): .*\.\r?\n.*\.\r?$`)
)

// restoreLines undoes what programs write in place of the line ends of a message.
func restoreLines(text string) string {
	has := func(lineEnd string) bool {
		return strings.Contains(text, "SIP/2.0"+lineEnd) || strings.Contains(text, lineEnd+"Via: ")
	}
	text = colour.ReplaceAllString(text, "")
	switch {
	case has(`\r\n`): // a quoted string, as in JSON
		return strings.NewReplacer(`\r`, "\r", `\n`, "\n", `\t`, "\t", `\"`, `"`, `\'`, `'`, `\\`, `\`, `\/`, "/",
			`\u003c`, "<", `\u003e`, ">", `\u0026`, "&").Replace(text)
	case has("#015#012"): // syslog
		return strings.NewReplacer("#015", "\r", "#012", "\n", "#011", "\t").Replace(text)
	case has("^M\n"): // less, and cat -v
		return strings.ReplaceAll(text, "^M\n", "\r\n")
	case ngrepLines.MatchString(text):
		return ngrepEnd.ReplaceAllString(text, "")
	case has("\r\r\n"), loneReturn.MatchString(text):
		return toLF(text)
	}
	return text
}

// passage is a part of a log that no message reaches beyond.
type passage struct {
	line int // of its start, from 1
	text string
}

// passages puts together the packets that one message was sent in.
type passages struct {
	lines []int
	texts []*strings.Builder
	last  map[string]*strings.Builder // by direction
}

func (p *passages) start(line int, text string, directions ...string) {
	builder := new(strings.Builder)
	builder.WriteString(text)
	p.lines, p.texts = append(p.lines, line), append(p.texts, builder)
	for _, direction := range directions {
		p.last[direction] = builder
	}
}

// extend adds a packet's payload to what went before in its direction. It returns
// false if nothing did, or if the payload starts a message itself.
func (p *passages) extend(direction, payload string) bool {
	if p.last[direction] == nil || startLine.MatchString(payload) {
		return false
	}
	p.last[direction].WriteString(payload)
	return true
}

// splitLog returns a log as one passage, unless it shows single packets.
func splitLog(text string) (all []passage) {
	p := passages{last: make(map[string]*strings.Builder)}
	startsPacket, add := tcpdumpLine.MatchString, p.addTcpdump
	if strings.Contains(text, "\nFollow: ") {
		startsPacket, add = followLine.MatchString, p.addFollowed
	}
	var n, offset, packetLine, packetOffset int
	finish := func() {
		packet := text[packetOffset:offset]
		if packetLine == 0 {
			p.start(1, packet)
			return
		}
		// Both programs end each packet with a line feed of their own.
		title, content, _ := strings.Cut(strings.TrimSuffix(packet, "\n"), "\n")
		add(packetLine+1, title, content)
	}
	for line := range strings.Lines(text) {
		if n++; startsPacket(line) {
			finish()
			packetLine, packetOffset = n, offset
		}
		offset += len(line)
	}
	finish()
	for i, builder := range p.texts {
		all = append(all, passage{p.lines[i], builder.String()})
	}
	return all
}

func (p *passages) addFollowed(line int, title, content string) {
	direction := strings.TrimRight(title, "0123456789\r")
	if !p.extend(direction, content) {
		p.start(line, content, direction)
	}
}

// addTcpdump takes a packet of tcpdump -A, which shows a character for each octet
// of the IP and TCP headers too.
func (p *passages) addTcpdump(line int, title, content string) {
	if strings.HasPrefix(content, "    ") {
		var second string
		second, content, _ = strings.Cut(content, "\n")
		title, line = title+second, line+1
	}
	// With -v as well, the message is first shown indented, and a fragment in part.
	if shown := indented.FindString(content); len(shown) < len(content) {
		content, line = content[len(shown):], line+strings.Count(shown, "\n")
	}
	route := tcpdumpRoute.FindStringSubmatch(title)
	if route == nil || strings.Contains(title, "ICMP") { // what an error quotes was never delivered
		return
	}
	direction, headers := route[1]+" "+route[2], 20
	if strings.Contains(title, "IP6 ") {
		headers = 40
	}
	// The octet with the length of a TCP header shows as P if it has no options.
	const dataOffset, plainTCP, withTimestamps = 12, 20, 32
	switch tcp := tcpSegment.FindStringSubmatch(title); {
	case tcp != nil && (tcp[1] == "0" || len(content) < headers+plainTCP):
		return
	case tcp != nil && content[headers+dataOffset] == 'P':
		headers += plainTCP
	case tcp != nil:
		headers += withTimestamps
	case fragment.MatchString(title) && headers == 40:
		headers += 8
	case !fragment.MatchString(title):
		p.start(line, content, direction, withoutPort(route[1])+" "+withoutPort(route[2]))
		return
	}
	if !p.extend(direction, content[min(headers, len(content)):]) {
		p.start(line, content, direction)
	}
}

func withoutPort(address string) string { return address[:max(0, strings.LastIndex(address, "."))] }
