// Package at sends AT commands (ITU-T V.250) to a modem.
//
// No error of this package quotes the modem, because some of its lines carry
// keys.
package at

import (
	"context"
	"errors"
	"time"
)

// Ping is a command that changes nothing, and that a live modem answers at once.
const Ping = "+CFUN?"

// The ways in which a command that was sent can fail.
var (
	ErrRefused = errors.New("the modem refused")
	ErrTimeout = errors.New("the modem did not answer")
)

// Link carries commands to a modem, one at a time.
type Link interface {
	// Command sends "AT" and command, and returns the lines that came before
	// the final result, unsolicited ones included. Its error wraps
	// [ErrRefused] or [ErrTimeout], or else tells the operator why the link
	// does not work.
	Command(ctx context.Context, command string, timeout time.Duration) ([]string, error)
}
