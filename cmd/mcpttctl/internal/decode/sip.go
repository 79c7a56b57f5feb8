package decode

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
)

// sip explains one whole SIP message. Unless it is alone in its file, it may well
// be on its way to another program than the daemon.
func (d *decoder) sip(item *Item, raw []byte, alone bool) {
	if bytes.EqualFold(raw[:4], []byte("SIP/")) {
		d.response(item, raw)
		return
	}
	r, err := message.Read(raw)
	judged := alone || strings.HasPrefix(item.Summary, "MESSAGE ")
	switch method := sip.RequestMethod(r.Method); {
	case err != nil && !judged:
		item.detailf("not read: %v", err)
	case len(raw) > message.MaxSize:
		d.fail(item, message.Refuse(sip.StatusMessageTooLarge, "%v", err))
	case err != nil:
		d.fail(item, message.Refuse(sip.StatusBadRequest, "%v", err))
	case method == sip.MESSAGE:
		d.message(item, r)
	case !judged || slices.Contains(callMethods, method):
		if does := purpose(r); does != "" {
			item.detailf("%s", does)
		}
		describeCall(item, method, r)
	case method == sip.OPTIONS:
		item.Status = sip.StatusOK
	default:
		d.fail(item, message.Refuse(sip.StatusMethodNotAllowed, "the daemon does not serve the method %.20q", r.Method))
	}
}

// callMethods are those that the daemon sends or serves for the sake of calls.
var callMethods = []sip.RequestMethod{sip.REGISTER, sip.PUBLISH, sip.INVITE, sip.ACK, sip.CANCEL, sip.BYE, sip.UPDATE, sip.INFO}

func (d *decoder) response(item *Item, raw []byte) {
	// Below its first line, a response is read as a request is.
	_, rest, _ := bytes.Cut(raw, []byte("\n"))
	r, err := message.Read(append([]byte("OPTIONS sip:a SIP/2.0\r\n"), rest...))
	if err != nil {
		d.fail(item, err)
		return
	}
	sequence := r.Value("CSeq")
	if sequence != "" {
		item.Summary += ", to " + sequence
	}
	describeHeaders(item, r, "Warning", "Retry-After")
	_, method, _ := strings.Cut(sequence, " ")
	describeCall(item, sip.RequestMethod(method), r)
}

func (d *decoder) message(item *Item, r message.Request) {
	in, refusal := message.Parse(r)
	// A client's own report is not held to what the daemon asks of a server.
	report, fault := message.ParseFromClient(r)
	if fault != nil && r.Value("P-Preferred-Service") != "" && r.Value("P-Asserted-Service") == "" {
		d.fail(item, errors.New("a client's message that cannot be read: "+fault.Text))
		return
	}
	if isReport(report) {
		in, refusal = report, fault
	}
	if !in.Server.IsZero() {
		item.detailf("server %s", in.Server)
	}
	_ = d.body(item, in, refusal) // the server is the sender of any key

	const ownStack = "an app may relay this, but the daemon's own SIP stack would refuse it"
	missing := slices.DeleteFunc([]string{"Via", "From", "To", "Call-ID", "CSeq"}, func(name string) bool { return r.Value(name) != "" })
	if len(missing) > 0 {
		item.detailf("no %s: %s", strings.Join(missing, ", "), ownStack)
	}
	required := slices.DeleteFunc(r.Values("Require"), func(option string) bool { return strings.EqualFold(option, "timer") })
	if len(required) > 0 {
		item.detailf("it requires %s: %s", strings.Join(required, ", "), ownStack)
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
		refusal = d.bearers.check(user, in)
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
			if err := d.keyFor(mikey.MSCCK, item, line.MIKEY, in.Server.String()); err != nil {
				return err
			}
		}
	}
	if len(in.Downloads) == 0 {
		return nil
	}
	return d.keyFor(mikey.MuSiK, item, in.MIKEY, in.Server.String())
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
