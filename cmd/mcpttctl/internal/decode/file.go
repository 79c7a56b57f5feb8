package decode

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/sdp"
	"mcpttd/client/usage"
	"mcpttd/internal/textfile"
)

// mikeyStart is the version and the data type of a SAKKE message (RFC 6509 4.1).
const mikeyStart = "\x01\x1a"

var (
	sdpStart  = regexp.MustCompile(`^[a-z]=`)
	mikeyText = regexp.MustCompile(`^((?i:mikey)\b|AR[o-r])`) // or else the base64 of mikeyStart
)

// file explains anything but a capture.
func (d *decoder) file(data []byte) error {
	if bytes.HasPrefix(data, []byte(mikeyStart)) {
		return d.mikeyFile(data, nil)
	}
	utf8, converted := textfile.ToUTF8(data)
	text := strings.TrimSpace(toLF(utf8))
	first, rest, _ := strings.Cut(text, "\n")
	switch {
	case text == "":
		return errors.New("it is empty")
	case text[0] == '<':
		d.Format = "xml"
		d.xmlFile(data, text)
	case strings.Contains(strings.ToUpper(first), "SIP/2.0"):
		d.Format = "sip"
		d.sipFile(bytes.TrimLeft(utf8, " \t\r\n"), converted)
	case strings.HasPrefix(first, "--"):
		d.Format = "multipart"
		if !bytes.Contains(utf8, []byte(strings.TrimSpace(first)+"\r\n")) { // no longer the octets of the wire
			utf8 = []byte(padding.ReplaceAllString(text, ""))
		}
		in, refusal := message.ParseBody(`multipart/mixed;boundary="`+strings.TrimSpace(first[2:])+`"`, utf8)
		return d.body(d.add(Origin{}, "Multipart body"), in, refusal)
	case strings.HasPrefix(first, "a=key-mgmt:") && rest == "":
		return d.mikeyFile(mikey.Decode([]byte(strings.TrimPrefix(first, "a=key-mgmt:"))))
	case sdpStart.MatchString(first):
		d.Format = "sdp"
		return d.sdpFile(text)
	case mikeyText.MatchString(first):
		return d.mikeyFile(mikey.Decode([]byte(text)))
	default:
		return errors.New("it is not a SIP message, an XML body, an SDP, a MIKEY message, or a pcap or pcapng capture")
	}
	return nil
}

func toLF(text []byte) string {
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(string(text))
}

// xmlFile hands the parser the file's own octets, since it reads the encodings
// that XML allows.
func (d *decoder) xmlFile(data []byte, text string) {
	root := rootName(text)
	contentType := usage.MBMSContentType // the parser goes by the root, and names one that is wrong
	switch root {
	case "location-info":
		contentType = location.ContentType
	case "mcpttinfo":
		contentType = "application/vnd.3gpp.mcptt-info+xml"
	}
	item := d.add(Origin{}, strings.TrimSuffix(fmt.Sprintf("XML body <%.40s>", root), " <>"))
	in, refusal := message.ParseBody(contentType, data)
	if info, _ := usage.Parse(data); len(info.Downloads) > 0 {
		// The key is in another part of the message, so it is not missing.
		in, refusal = message.Inbound{Announcements: info.Announcements, Downloads: info.Downloads}, nil
	}
	_ = d.body(item, in, refusal) // a lone XML body has no key to open
}

// rootName returns the local name of the first element, or "".
func rootName(text string) string {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Strict = false
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	for {
		token, err := decoder.RawToken()
		if start, ok := token.(xml.StartElement); ok || err != nil {
			return start.Name.Local
		}
	}
}

func (d *decoder) sdpFile(text string) error {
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
			if err := d.key(item, line.MIKEY, ""); errors.Is(err, ErrNoSender) {
				return err
			} else if err != nil {
				d.fail(item, message.RefuseKey(err))
			}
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
