package decode

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"io"
	"mime/multipart"
	"regexp"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/sdp"
)

// The messages of a group call are described and not judged: the daemon's answer
// to each depends on its codecs, its apps and its dialogs.

var (
	// focus is the Contact of a server in a call. Its URI is the session identity.
	focus     = regexp.MustCompile(`(?i)<([^>]+)>.*;\s*isfocus`)
	attribute = regexp.MustCompile(`(?m)^a=(?:rtpmap|fmtp):\S+ +(?:MCPTT +)?([^\r]+)`)
)

// describeCall explains a request, or a response to a request of this method.
func describeCall(item *Item, method sip.RequestMethod, r message.Request) {
	if contact := focus.FindStringSubmatch(r.Value("Contact")); contact != nil {
		item.detailf("session %s", contact[1])
	}
	describeCallBody(item, r.Value("Content-Type"), r.Body)
	headers := []string{"Answer-Mode", "Session-Expires", "Reason"}
	if method == sip.PUBLISH {
		headers = []string{"SIP-If-Match", "SIP-ETag", "Expires"}
	}
	describeHeaders(item, r, headers...)
}

func describeHeaders(item *Item, r message.Request, names ...string) {
	for _, name := range names {
		for _, header := range r.Headers {
			if strings.EqualFold(header.Name, name) {
				item.detailf("%s: %s", name, header.Value)
			}
		}
	}
}

// purpose says what a request does, where its method and body leave that open.
func purpose(r message.Request) string {
	event, _, _ := strings.Cut(strings.ToLower(r.Value("Event")), ";")
	removes, inDialog := r.Value("Expires") == "0", strings.Contains(r.Value("To"), "tag=")
	switch method := sip.RequestMethod(r.Method); {
	case method == sip.PUBLISH && event == "poc-settings" && removes:
		return "logs the client off"
	case method == sip.PUBLISH && event == "poc-settings":
		return "service settings" // TS 24.379 7.2.3
	case method == sip.PUBLISH && event == "presence" && removes:
		return "de-affiliates from every group"
	case method == sip.PUBLISH && event == "presence":
		return "affiliation" // TS 24.379 9.2.1.2
	case method == sip.INVITE && inDialog:
		return "changes the call"
	case method == sip.UPDATE && len(r.Body) == 0:
		return "refreshes the session"
	case method == sip.BYE:
		return "ends the call leg"
	case method == sip.CANCEL:
		return "gives up the call before its answer"
	}
	return ""
}

// describeCallBody reports whether it knew any part of a body.
func describeCallBody(item *Item, contentType string, body []byte) (known bool) {
	parameter := boundary.FindStringSubmatch(contentType)
	if parameter == nil {
		return len(body) > 0 && describeCallPart(item, contentType, body)
	}
	parts := multipart.NewReader(bytes.NewReader(body), cmp.Or(parameter[1], parameter[2]))
	for {
		part, err := parts.NextPart()
		if err == io.EOF { // a wrapped EOF means that the body was cut off
			return known
		}
		if err != nil {
			item.detailf("the rest of the multipart body cannot be read")
			return known
		}
		content, _ := io.ReadAll(part) // the next part has the error too
		known = describeCallPart(item, part.Header.Get("Content-Type"), content) || known
	}
}

func describeCallPart(item *Item, contentType string, content []byte) bool {
	name, _, _ := strings.Cut(strings.ToLower(strings.TrimSpace(contentType)), ";")
	if name != "application/sdp" {
		known := strings.HasSuffix(name, "xml") && describeCallXML(item, content)
		if !known {
			item.detailf("a body of type %q, which is not read", name)
		}
		return known
	}
	description, err := sdp.Parse(content)
	if err != nil {
		item.detailf("an SDP that cannot be read: %v", err)
	}
	for n := 1; n <= description.Len(); n++ {
		item.detailf("%s", describeCallLine(description.Line(n)))
	}
	return true
}

func describeCallLine(line sdp.Line) string {
	mLine, _, _ := strings.Cut(line.Text, "\r\n")
	text, words := mLine, strings.Fields(mLine)
	switch {
	case len(words) < 4 || !line.Addr.IsValid():
	case words[0] == "m=audio":
		text = "speech at " + line.Addr.String() + ", " + strings.Join(words[2:], " ")
	case strings.EqualFold(words[3], "MCPTT"):
		text = "floor control at " + line.Addr.String()
	}
	for _, value := range attribute.FindAllStringSubmatch(line.Text, -1) {
		text += ", " + value[1]
	}
	return text
}

// callXML holds what is shown of mcptt-info (TS 24.379 F.1), of the service
// settings and of an affiliation. It has no member for the access token.
type callXML struct {
	XMLName xml.Name

	SessionType parameter `xml:"mcptt-Params>session-type"`
	RequestURI  parameter `xml:"mcptt-Params>mcptt-request-uri"`
	Group       parameter `xml:"mcptt-Params>mcptt-calling-group-id"`
	Caller      parameter `xml:"mcptt-Params>mcptt-calling-user-id"`
	ClientID    parameter `xml:"mcptt-Params>mcptt-client-id"`
	Emergency   parameter `xml:"mcptt-Params>emergency-ind"`
	Peril       parameter `xml:"mcptt-Params>imminentperil-ind"`

	AnswerMode parameter `xml:"entity>am-settings>answer-mode"`

	Affiliations []struct {
		Group  string `xml:"group,attr"`
		Status string `xml:"status,attr"`
	} `xml:"tuple>status>affiliation"`
}

// parameter is a value that is bare, or in one element that names its type.
type parameter struct {
	Type    string `xml:"type,attr"`
	Bare    string `xml:",chardata"`
	Wrapped string `xml:",any"`
}

func (p parameter) String() string {
	if strings.EqualFold(p.Type, "Encrypted") {
		return "encrypted, which the daemon cannot read"
	}
	return strings.TrimSpace(p.Bare + p.Wrapped)
}

// describeCallXML reports whether a document is one of a call's.
func describeCallXML(item *Item, document []byte) bool {
	var x callXML
	err := newXMLDecoder(document).Decode(&x)
	switch x.XMLName.Local {
	case "mcpttinfo", "mcptt-info", "poc-settings", "presence":
	default:
		return false
	}
	for _, p := range []struct {
		name string
		parameter
	}{
		{"session type", x.SessionType}, {"for", x.RequestURI}, {"group", x.Group}, {"caller", x.Caller}, {"client ID", x.ClientID},
		{"emergency", x.Emergency}, {"imminent peril", x.Peril}, {"answer mode", x.AnswerMode},
	} {
		if p.String() != "" {
			item.detailf("%s %s", p.name, p.parameter)
		}
	}
	for _, a := range x.Affiliations {
		item.detailf("%s to %s", cmp.Or(a.Status, "affiliates"), a.Group)
	}
	if err != nil {
		item.detailf("the rest of <%s> cannot be read: %v", x.XMLName.Local, err)
	}
	return true
}
