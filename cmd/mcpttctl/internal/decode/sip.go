package decode

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
)

// sip explains one whole SIP message.
func (d *decoder) sip(origin Origin, raw []byte) *Item {
	first, _, _ := bytes.Cut(raw, []byte("\n"))
	summary := strings.TrimSpace(string(first[:min(len(first), 200)]))
	item := d.add(origin, strings.TrimSuffix(strings.TrimPrefix(summary, "SIP/2.0 "), " SIP/2.0"))
	if strings.HasPrefix(strings.ToUpper(summary), "SIP/") {
		d.response(item, raw)
		return item
	}
	r, err := message.Read(raw)
	switch {
	case len(raw) > message.MaxSize:
		d.fail(item, message.Refuse(sip.StatusMessageTooLarge, "%v", err))
	case err != nil:
		d.fail(item, message.Refuse(sip.StatusBadRequest, "%v", err))
	case r.Method == string(sip.MESSAGE):
		d.message(item, r)
	case origin.Packet > 0:
		// A capture has the calls and registrations of others too.
	case r.Method == string(sip.OPTIONS):
		item.Status = sip.StatusOK
	case r.Method == string(sip.INVITE):
		d.fail(item, message.Refuse(sip.StatusTemporarilyUnavailable, "the daemon takes no calls"))
	default:
		_, refusal := message.Parse(r)
		d.fail(item, refusal)
	}
	return item
}

func (d *decoder) response(item *Item, raw []byte) {
	parsed, err := sip.ParseMessage(raw)
	if err != nil {
		d.fail(item, errors.New("malformed SIP response"))
		return
	}
	if sequence := parsed.CSeq(); sequence != nil {
		item.Summary += ", to " + sequence.Value()
	}
	for _, name := range []string{"Warning", "Retry-After"} {
		for _, header := range parsed.GetHeaders(name) {
			item.detailf("%s: %s", name, header.Value())
		}
	}
}

func (d *decoder) message(item *Item, r message.Request) {
	in, refusal := message.Parse(r)
	// A client's own report is not held to what the daemon asks of a server.
	if report, fault := message.ParseFromClient(r); isReport(report) || fault != nil && r.Value("P-Preferred-Service") != "" {
		in, refusal = report, fault
	}
	if !in.Server.IsZero() {
		item.detailf("server %s", in.Server)
	}
	_ = d.body(item, in, refusal) // the server is the sender of any key
	if missing := slices.DeleteFunc([]string{"Via", "From", "To", "Call-ID", "CSeq"}, func(name string) bool { return r.Value(name) != "" }); len(missing) > 0 {
		item.detailf("no %s: an app may relay this, but the daemon's own SIP stack would refuse it", strings.Join(missing, ", "))
	}
}

func isReport(in message.Inbound) bool {
	return len(in.Announcements)+len(in.Downloads) == 0 && (len(in.Reports) > 0 || in.Location != nil && in.Location.Report != nil)
}

// body explains what a message or a lone body says. Its only error is ErrNoSender.
func (d *decoder) body(item *Item, in message.Inbound, refusal *message.Refusal) error {
	user := in.User
	if len(in.Addressees) > 0 {
		user = cmp.Or(user, in.Addressees[0])
	}
	if !user.IsZero() {
		item.detailf("user %s", user)
	}
	if refusal == nil {
		if err := d.openKeys(item, in); errors.Is(err, ErrNoSender) {
			return err
		} else if err != nil {
			refusal = message.RefuseKey(err)
		}
	}
	if refusal != nil {
		d.fail(item, refusal)
		in = message.Inbound{Announcements: usage.Cancellations(in.Announcements)}
	} else if !isReport(in) {
		item.Status = sip.StatusOK
	}

	for _, a := range in.Announcements {
		d.bearers.apply(item, user, in, a)
	}
	for _, download := range in.Downloads {
		describeDownload(item, download)
	}
	for _, report := range in.Reports {
		d.report(item, user, report)
	}
	if in.Location != nil {
		describeLocation(item, *in.Location)
	}
	return nil
}

// openKeys checks the MIKEY messages that the daemon would use.
func (d *decoder) openKeys(item *Item, in message.Inbound) error {
	seen := make(map[int]bool)
	for _, a := range in.Announcements {
		if line, ok := in.SDP.GeneralPurpose(a.GPMS); ok && !seen[a.GPMS] {
			seen[a.GPMS] = true
			if err := d.key(item, line.MIKEY, in.Server.String()); err != nil {
				return err
			}
		}
	}
	if len(in.Downloads) == 0 {
		return nil
	}
	return d.key(item, in.MIKEY, in.Server.String())
}

func describeDownload(item *Item, download usage.Download) {
	switch {
	case !download.Default:
		item.detailf("%s MuSiK download, explicit, for %s", download.System, join(download.Groups))
	case len(download.Groups) > 0:
		item.detailf("%s MuSiK download, default, also for %s", download.System, join(download.Groups))
	default:
		item.detailf("%s MuSiK download, default", download.System)
	}
}

func (d *decoder) report(item *Item, user sipuri.URI, r usage.Report) {
	switch {
	case !r.Session.IsZero():
		item.detailf("reports %s on %s, session %s", r.Status, r.Bearer, r.Session)
	case len(r.Others) > 0:
		item.detailf("reports %s on %s, beside %s", r.Status, r.Bearer, join(r.Others))
	case r.Status == usage.Listening || r.Status == usage.NotListening:
		item.detailf("reports %s on %s, general purpose subchannel", r.Status, r.Bearer)
		d.bearers.reported(user, r)
	default:
		item.detailf("reports %s on %s", r.Status, r.Bearer)
	}
}
