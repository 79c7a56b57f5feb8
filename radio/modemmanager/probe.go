package modemmanager

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"mcpttd/radio/internal/at"
	"mcpttd/radio/internal/cure"
	"mcpttd/radio/internal/mmbus"
)

// Finding is the result of one check of [Probe].
type Finding struct {
	// Check is "configuration", "bus", "service", "modem", "network",
	// "permission", "commands" or "areas".
	Check string
	OK    bool
	// Detail says what was found or, if not OK, what is wrong and the cure.
	Detail string
	// Cure is the cure alone, with which Detail ends; empty if none is known.
	Cure string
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
	if m.Service() == nil {
		found, err := b.checkAreas(m)
		f.add("areas", err, found)
	}
	return f
}

// checkAreas says where the service areas of a modem in service come from, or
// why it is in none.
func (b *Backend) checkAreas(m mmbus.Modem) (string, error) {
	if err := b.areasProblem(m); err != nil {
		return "", err
	}
	switch cell := m.Cell; {
	case b.dialectTellsAreas(m):
		return "the dialect tells what is broadcast here", nil
	case cell == nil:
		return "the cell table tells the service areas, once the daemon has asked for the serving cell", nil
	case len(areasOf(b.cells, *cell, m.System)) == 0:
		return "", cure.For("the cell table gives no service area for the serving %s cell (plmn = %q, tac = %#x, cell = %#x)",
			technology(m.System), cell.PLMN, cell.TAC, cell.ID).Try("if that cell broadcasts, add a [[radio.cells]] rule for it and reload")
	}
	return "the cell table has the serving cell", nil
}

func (b *Backend) ping(ctx context.Context, link at.Link) error {
	_, err := link.Command(ctx, at.Ping, b.dialect.Timeout)
	switch {
	case errors.Is(err, at.ErrRefused): // an answer all the same
		return nil
	case errors.Is(err, at.ErrTimeout):
		return cure.For("%w AT%s", err, at.Ping).Try("restart it")
	}
	return err
}

type findings []Finding

// add records a check, and reports whether it passed.
func (f *findings) add(check string, err error, found string) bool {
	*f = append(*f, Finding{Check: check, OK: err == nil, Detail: cmp.Or(sentence(err), found), Cure: cure.Of(err)})
	return err == nil
}
