package mmbus

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"mcpttd/radio/internal/at"
	"mcpttd/radio/internal/cure"
)

// queueing is how long a command may wait behind ModemManager's own.
const queueing = 2 * time.Second

// Link returns the way to send AT commands to a modem through ModemManager.
func (b *Bus) Link(h Handle) at.Link { return link{b, h} }

type link struct {
	bus   *Bus
	modem Handle
}

func (l link) Command(ctx context.Context, command string, timeout time.Duration) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout+queueing)
	defer cancel()
	var reply string
	seconds := uint32(math.Ceil(timeout.Seconds()))
	if err := l.bus.call(ctx, l.modem, modemIface+".Command", "AT"+command, seconds).Store(&reply); err != nil {
		return nil, l.explain(err)
	}
	return strings.FieldsFunc(reply, func(r rune) bool { return r == '\r' || r == '\n' }), nil
}

func (l link) explain(err error) error {
	name := errorName(err)
	cause, fromModem := strings.CutPrefix(name, errorPrefix+"MobileEquipment.")
	switch {
	case name == errorPrefix+"Serial.ResponseTimeout", errors.Is(err, context.DeadlineExceeded):
		return at.ErrTimeout
	case fromModem && cause != "Unknown":
		return fmt.Errorf("%w (%s)", at.ErrRefused, cause)
	case fromModem, strings.HasPrefix(name, "org.gtk.GDBus.UnmappedGError."): // a vendor's own error code
		return at.ErrRefused
	case name == errUnauthorized: // the one name stands for both causes
		return cure.For("ModemManager refuses AT commands (Unauthorized)").Try("set at_port, or run it with --debug and give the daemon's user Device.Control in polkit")
	}
	return l.bus.explain("pass on an AT command", err)
}
