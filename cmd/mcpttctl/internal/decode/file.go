package decode

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/sdp"
	"mcpttd/client/usage"
	"mcpttd/internal/textfile"
	"mcpttd/mbmsif/subchannel"
)

// mikeyStart is the version and the data type of a SAKKE message (RFC 6509 4.1).
const mikeyStart = "\x01\x1a"

var (
	sdpStart  = regexp.MustCompile(`^[a-z]=`)
	mikeyText = regexp.MustCompile(`^((?i:mikey)\b|AR[o-r])`) // or else the base64 of mikeyStart
	// codeFence surrounds what is pasted into Markdown.
	codeFence = regexp.MustCompile("(?m)^[ \t]*```.*$")
)

// unreadable are files that people may well give us, and what to do about each.
var unreadable = []struct {
	content *regexp.Regexp
	problem string
}{
	{regexp.MustCompile(`^(PK\x03\x04|7z..'\x1c|Rar!|BZh\d|.7zXZ|\(./.|\x04"M\x18)`), "it is an archive or a compressed file: unpack it first"},
	{regexp.MustCompile(`^(snoop\x00|GMBU|XCP\x00)`), "it is a capture in another format: convert it with editcap -F pcapng"},
	{regexp.MustCompile(`(?m)^ +(Request|Status)-Line: |"_source": *\{|<pdml `), "it is Wireshark's description of packets: save the packets themselves as pcapng"},
	{regexp.MustCompile(`(?s)<scenario\b.*<!\[CDATA\[`), "it is a SIPp scenario: give the log of sipp -trace_msg"},
	{regexp.MustCompile(`<(\w+:)?(Signed)?KmsResponse\b`), "it is a key file from the KMS: give it with --kms, beside the message to open"},
}

// file explains anything but a capture.
func (d *decoder) file(data []byte) error {
	switch {
	case bytes.HasPrefix(data, []byte(mikeyStart)):
		return d.mikeyFile(data, nil)
	case subchannel.IsRTCP(data), firstLayer(data) != nil:
		return d.packets([][]byte{data})
	}
	utf8, converted := textfile.ToUTF8(data)
	if !converted && isWire(utf8) {
		d.Format = "sip"
		d.wireFile(utf8)
		return nil
	}
	for _, kind := range unreadable {
		if kind.content.Match(utf8[:min(len(utf8), message.MaxSize)]) {
			return errors.New(kind.problem)
		}
	}
	if d.logFile(string(utf8)) {
		d.Format = "sip"
		return nil
	}

	saved := toLF(string(utf8))
	text := strings.TrimSpace(unindent(codeFence.ReplaceAllString(saved, "")))
	first, rest, _ := strings.Cut(text, "\n")
	switch {
	case text == "":
		return errors.New("it is empty")
	case text[0] == '<' && text != strings.TrimSpace(saved):
		return d.xmlFile([]byte(text), text)
	case text[0] == '<':
		return d.xmlFile(data, text) // the parser reads the encodings that XML allows
	case strings.HasPrefix(first, "--") && strings.Trim(first, "- ") != "":
		return d.multipartFile(utf8, text)
	case strings.HasPrefix(first, "a=key-mgmt:") && rest == "":
		return d.mikeyFile(mikey.Decode([]byte(strings.TrimPrefix(first, "a=key-mgmt:"))))
	case sdpStart.MatchString(first):
		return d.sdpFile(text)
	case mikeyText.MatchString(first):
		return d.mikeyFile(mikey.Decode([]byte(text)))
	}
	switch packets, err := readHex(text); {
	case err != nil:
		return err
	case len(packets) > 0:
		return d.hexFile(packets)
	case tcpdumpLine.MatchString(first):
		return errors.New("this output of tcpdump holds no whole SIP message, and text loses all other packets: capture with tcpdump -w")
	case strings.Contains(text, "SIP/2.0"):
		return errors.New("it speaks of SIP, but has no request line or status line with headers below it")
	}
	return errors.New("it is not a SIP message, a log of them, an XML body, an SDP, a MIKEY message, a packet in hex or binary, or a pcap or pcapng capture")
}

func toLF(text string) string {
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
}

// unindent takes the first line's indentation, or the marks of a quotation, off
// every line.
func unindent(text string) string {
	text = strings.TrimLeft(text, "\n")
	m := newMargin(text[:len(text)-len(strings.TrimLeft(text, " \t\u00a0>"))])
	var whole strings.Builder
	for line := range strings.Lines(text) {
		line, _ = m.strip(line)
		whole.WriteString(line)
	}
	return whole.String()
}

// hexFile explains octets that were written in hex: packets, or any other file.
func (d *decoder) hexFile(packets [][]byte) error {
	whole := bytes.Join(packets, nil)
	switch {
	case bytes.HasPrefix(whole, []byte(mikeyStart)):
		return d.mikeyFile(whole, nil)
	case isWire(whole):
		d.Format = "sip"
		d.wireFile(whole)
		return nil
	}
	return d.packets(packets)
}

func (d *decoder) xmlFile(data []byte, text string) error {
	d.Format = "xml"
	root := rootName(text)
	item := d.add(Origin{}, strings.TrimSuffix(fmt.Sprintf("XML body <%.40s>", root), " <>"))
	contentType := usage.MBMSContentType // the parser goes by the root, and names one that is wrong
	switch {
	case root == "location-info":
		contentType = location.ContentType
	case describeCallXML(item, []byte(text)):
		return nil
	case root != "" && !strings.Contains(strings.ToLower(root), "usage"):
		return fmt.Errorf("it is XML, but <%.40s> is not the root of a body that the daemon reads or writes", root)
	}
	in, refusal := message.ParseBody(contentType, data)
	if info, _ := usage.Parse(data); len(info.Downloads) > 0 {
		// The key is in another part of the message, so it is not missing.
		in, refusal = message.Inbound{Announcements: info.Announcements, Downloads: info.Downloads}, nil
	}
	return d.body(item, in, refusal)
}

// rootName returns the local name of the first element, or "".
func rootName(text string) string {
	decoder := newXMLDecoder([]byte(text))
	for {
		token, err := decoder.RawToken()
		if start, ok := token.(xml.StartElement); ok || err != nil {
			return start.Name.Local
		}
	}
}

// newXMLDecoder returns a lenient decoder, for XML that is described and not judged.
func newXMLDecoder(text []byte) *xml.Decoder {
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.Strict = false
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	return decoder
}

// multipartFile reads the file's own octets if a part is binary, and else its text.
func (d *decoder) multipartFile(data []byte, text string) error {
	d.Format = "multipart"
	delimiter, _, _ := strings.Cut(text, "\n")
	delimiter = strings.TrimSpace(delimiter)
	if !binaryKey.Match(data) && !bytes.Contains(data, []byte{0}) {
		data = []byte(padding.ReplaceAllString(text, ""))
	}
	item, contentType := d.add(Origin{}, "Multipart body"), `multipart/mixed;boundary="`+delimiter[2:]+`"`
	in, refusal := message.ParseBody(contentType, data)
	if refusal != nil && refusal.Status == sip.StatusUnsupportedMediaType && describeCallBody(item, contentType, data) {
		return nil // it is not the body of a MESSAGE
	}
	return d.body(item, in, refusal)
}

func (d *decoder) sdpFile(text string) error {
	d.Format = "sdp"
	item := d.add(Origin{}, "Session description")
	description, err := sdp.Parse([]byte(text))
	if err != nil {
		d.fail(item, err)
		return nil
	}
	for n := 1; n <= description.Len(); n++ {
		line := description.Line(n)
		use := "not a general purpose line"
		if general, ok := description.GeneralPurpose(n); ok && general.Addr == line.Addr {
			use = describeGeneral(line)
			if err := d.keyFor(mikey.MSCCK, item, line.MIKEY, ""); errors.Is(err, ErrNoSender) {
				return err
			} else if err != nil {
				d.fail(item, message.RefuseKey(err))
			}
		} else if addr := line.Addr.Addr(); addr.IsValid() && !addr.IsUnspecified() && !addr.IsMulticast() {
			use += ", but a call's " + describeCallLine(line)
		}
		mLine, _, _ := strings.Cut(line.Text, "\r\n")
		item.detailf("line %d: %s: %s", n, mLine, use)
	}
	if description.Len() == 0 {
		item.detailf("no media lines")
	}
	return nil
}

func describeGeneral(line sdp.Line) string {
	text := "general purpose subchannel " + line.Addr.String()
	if len(line.Sources) > 0 {
		text += " from " + join(line.Sources)
	}
	return text
}

// mikeyFile takes a message, or the reason why its text gave none.
func (d *decoder) mikeyFile(raw []byte, err error) error {
	d.Format = "mikey"
	item := d.add(Origin{}, "MIKEY message")
	if err == nil {
		err = d.key(item, raw, "")
	}
	if errors.Is(err, ErrNoSender) {
		return err
	}
	if err != nil {
		d.fail(item, message.RefuseKey(err))
	}
	return nil
}

func join[T fmt.Stringer](values []T) string {
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = value.String()
	}
	return strings.Join(texts, ", ")
}
