package at

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"mcpttd/radio/internal/cure"
)

const (
	maxLine  = 16 << 10
	maxReply = 256 << 10
	// settling is how long a port must be left alone after a command of unknown
	// fate, so that a late result is not taken for that of the next command.
	settling = 200 * time.Millisecond
)

// Port is a [Link] over a serial port of our own. It opens the port when a
// command needs it, and again after it was lost. Command and Close must not be
// called concurrently.
type Port struct {
	path        string
	unsolicited func(line string)

	file   *os.File      // nil while closed
	lost   chan struct{} // closed when the file's reader has ended
	inStep bool          // the modem owes no result

	mu      sync.Mutex
	pending *exchange
}

// exchange is one command and what has been answered so far.
type exchange struct {
	command string
	lines   []string
	size    int
	result  chan error
}

// NewPort returns a port that is not open yet. Lines that come between
// commands go to unsolicited, on another goroutine.
func NewPort(path string, unsolicited func(line string)) *Port {
	return &Port{path: path, unsolicited: unsolicited}
}

// Command implements [Link].
func (p *Port) Command(ctx context.Context, command string, timeout time.Duration) ([]string, error) {
	if err := p.open(); err != nil {
		return nil, err
	}
	if !p.inStep {
		if err := p.getInStep(ctx, timeout); err != nil {
			return nil, err
		}
	}
	return p.exchange(ctx, command, timeout)
}

// Close gives the port up.
func (p *Port) Close() {
	if p.file != nil {
		closeSerial(p.file)
		<-p.lost
		p.file = nil
	}
}

func (p *Port) open() error {
	if p.file != nil {
		return nil
	}
	file, err := openSerial(p.path)
	if err != nil {
		return err
	}
	p.file, p.lost, p.inStep = file, make(chan struct{}), false
	go p.read(file, p.lost)
	return nil
}

// getInStep ends a half-written line and lets late results go by.
func (p *Port) getInStep(ctx context.Context, timeout time.Duration) error {
	lines, err := p.exchange(ctx, "", timeout)
	for _, line := range lines {
		p.unsolicited(line)
	}
	if err != nil && !errors.Is(err, ErrRefused) {
		return err
	}
	select {
	case <-time.After(settling):
		return nil
	case <-ctx.Done():
		p.inStep = false
		return ctx.Err()
	}
}

func (p *Port) exchange(ctx context.Context, command string, timeout time.Duration) ([]string, error) {
	x := &exchange{command: "AT" + command, result: make(chan error, 1)}
	p.expect(x)
	err := p.send(ctx, x, timeout)
	p.expect(nil)
	p.inStep = err == nil || errors.Is(err, ErrRefused)
	return x.lines, err
}

func (p *Port) expect(x *exchange) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pending = x
}

func (p *Port) send(ctx context.Context, x *exchange, timeout time.Duration) error {
	deadline := time.Now().Add(timeout)
	if err := p.file.SetWriteDeadline(deadline); err != nil {
		return p.lose()
	}
	if _, err := p.file.WriteString(x.command + "\r"); err != nil {
		return p.lose()
	}
	select {
	case err := <-x.result:
		return err
	case <-p.lost:
		return p.lose()
	case <-time.After(time.Until(deadline)):
		return ErrTimeout
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *Port) lose() error {
	p.Close()
	return cure.For("the AT port %s has stopped working", p.path).Try("check that the modem is plugged in")
}

func (p *Port) read(file *os.File, lost chan<- struct{}) {
	defer close(lost)
	scanner := bufio.NewScanner(file)
	scanner.Buffer(nil, maxLine)
	scanner.Split(scanLine)
	for scanner.Scan() {
		if line := strings.TrimSpace(scanner.Text()); line != "" && !p.answer(line) {
			p.unsolicited(line)
		}
	}
}

// scanLine ends a line at CR or LF, and cuts one that has no end.
func scanLine(data []byte, _ bool) (advance int, line []byte, err error) {
	for i, c := range data {
		if c == '\r' || c == '\n' || i == maxLine-1 {
			return i + 1, data[:i], nil
		}
	}
	return 0, nil, nil
}

// answer gives a line to the pending command, if there is one.
func (p *Port) answer(line string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	x := p.pending
	if x == nil {
		return false
	}
	x.size += len(line)
	final, err := finalResult(line)
	if x.size > maxReply {
		final, err = true, cure.For("the AT port %s sends a reply without end", p.path).Try("check that it is an AT port")
	}
	switch {
	case final:
		x.result <- err
		p.pending = nil
	case line != x.command: // not the echo
		x.lines = append(x.lines, line)
	}
	return true
}

// finalResult reports whether the line ends a reply, and how (TS 27.007 9.2).
func finalResult(line string) (final bool, err error) {
	switch line {
	case "OK":
		return true, nil
	case "ERROR", "COMMAND NOT SUPPORT":
		return true, ErrRefused
	}
	cause, found := strings.CutPrefix(line, "+CME ERROR:")
	if !found {
		return false, nil
	}
	if code, err := strconv.ParseUint(strings.TrimSpace(cause), 10, 16); err == nil {
		return true, fmt.Errorf("%w (+CME ERROR %d)", ErrRefused, code)
	}
	return true, ErrRefused
}
