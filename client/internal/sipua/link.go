package sipua

import (
	"log/slog"
	"net"

	"github.com/emiago/sipgo/sip"
)

// silent is sipgo's log. It would quote whole messages, with their credentials,
// as often as a peer likes.
var silent = slog.New(slog.DiscardHandler)

// link is the [sip.Connection] of one transaction, which may write through it
// from its timers' goroutines. No socket closes when a transaction ends.
type link func(sip.Message) error

func (l link) WriteMsg(msg sip.Message) error { return l(msg) }
func (link) LocalAddr() net.Addr              { return nil }
func (link) Ref(int) int                      { return 1 }
func (link) TryClose() (int, error)           { return 1, nil }
func (link) Close() error                     { return nil }
