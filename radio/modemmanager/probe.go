package modemmanager

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"mcpttd/radio/internal/at"
	"mcpttd/radio/internal/mmbus"
)

// Finding is the result of one check of [Probe].
type Finding struct {
	// Check is "configuration", "bus", "service", "modem", "network",
	// "permission" or "commands".
	Check string
	OK    bool
	// Detail says what was found or, if not OK, what is wrong and the cure.
	Detail string
}

// Probe checks what a backend with this configuration needs, with the rights of
// the calling process. It changes nothing, and may run beside the daemon. Checks
// that depend on one that failed are left out.
func Probe(ctx context.Context, config Config) []Finding {
	var f findings
	b, err := New(config)
	if !f.add("configuration", err, "the settings and the dialect are valid") {
		return f
	}
	bus, err := mmbus.Dial(ctx, config.Bus)
	if !f.add("bus", err, "the system bus answers") {
		return f
	}
	defer bus.Close()
	modems, err := bus.Modems(ctx)
	if !f.add("service", err, "ModemManager is running") {
		return f
	}
	m, err := mmbus.Pick(modems, config.Modem)
	if !f.add("modem", err, fmt.Sprintf("the modem with IMEI %q is there", m.IMEI)) {
		return f
	}
	f.add("network", m.Service(), "the modem is registered on "+cmp.Or(technology(m.System), "another technology than LTE or 5G"))
	if !m.Enabled() {
		return f
	}
	f.add("permission", bus.CheckPermission(ctx, m), "this user may set up location reports")
	switch {
	case config.ATPort != "":
		f.add("commands", cmp.Or(checkSpare(m, config.ATPort), at.CheckPort(config.ATPort)), "this user may open the AT port")
	case b.dialect != nil:
		f.add("commands", b.ping(ctx, bus.Link(m.Handle)), "ModemManager passes AT commands on")
	}
	return f
}

func (b *Backend) ping(ctx context.Context, link at.Link) error {
	_, err := link.Command(ctx, at.Ping, b.dialect.Timeout)
	switch {
	case errors.Is(err, at.ErrRefused): // an answer all the same
		return nil
	case errors.Is(err, at.ErrTimeout):
		return fmt.Errorf("%w AT%s: restart it", err, at.Ping)
	}
	return err
}

type findings []Finding

// add records a check, and reports whether it passed.
func (f *findings) add(check string, err error, found string) bool {
	*f = append(*f, Finding{Check: check, OK: err == nil, Detail: cmp.Or(sentence(err), found)})
	return err == nil
}
