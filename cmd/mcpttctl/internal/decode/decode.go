// Package decode explains SIP messages, logs of them, bodies, MIKEY messages,
// single packets and captures offline, with the parsers that the daemon uses.
//
// Its results hold outside text as it came: whoever prints them must escape it.
package decode

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/netip"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/radio"
)

// The limits on what is read and kept. A capture itself may have any length.
const (
	maxFile  = 64 << 20
	maxItems = 100_000
)

// ErrNoSender says that a key cannot be opened without Options.From.
var ErrNoSender = errors.New("the sender of the MIKEY message is not known")

// Options say how to deal with MIKEY messages.
type Options struct {
	// Keyring opens them; nil leaves them sealed.
	Keyring *mikey.Keyring
	// From is who must have signed them. In SIP the default is the server.
	From string
	// ShowKeys puts the secrets of opened keys in the result.
	ShowKeys bool
}

// Result is the explanation of one file.
type Result struct {
	// Format is "sip", "xml", "multipart", "sdp", "mikey", "packets" or "capture".
	Format string `json:"format"`
	// Key is the only key in a file that is not a capture.
	*Key
	// Bearers are those in force after the last message.
	Bearers []api.Bearer `json:"bearers"`
	Items   []*Item      `json:"items"`
	Streams []*Stream    `json:"streams,omitempty"`
	// Notes are about the file as a whole.
	Notes []string `json:"notes,omitempty"`
	// Error is the first reason to refuse something, and Errors is their number.
	Error  string `json:"error,omitempty"`
	Errors int    `json:"errors,omitempty"`
}

// Origin is where in a capture or a log something was seen.
type Origin struct {
	// Line is set in a log of several messages, and the others in a capture.
	Line int `json:"line,omitempty"`
	// Packet counts from 1, and Time is in seconds since the first packet.
	Packet      int            `json:"packet,omitempty"`
	Time        float64        `json:"time,omitempty"`
	Source      netip.AddrPort `json:"source,omitzero"`
	Destination netip.AddrPort `json:"destination,omitzero"`
}

// Item is one message.
type Item struct {
	Origin
	Summary string   `json:"summary"`
	Details []string `json:"details,omitempty"`
	// Repeats is how often the same came again.
	Repeats int `json:"repeats,omitempty"`

	Bearers   []api.Bearer     `json:"bearers,omitempty"`
	Cancelled []radio.BearerID `json:"cancelled,omitempty"`
	Keys      []*Key           `json:"keys,omitempty"`

	// Status is the daemon's answer to a request or a body, and Error says why it
	// would refuse that. Without a Status, Error says why a packet would be dropped,
	// or why a message cannot be read.
	Status int    `json:"status,omitempty"`
	Error  string `json:"error,omitempty"`

	doubt error // a sign that the file does not have the message as it was sent
}

func (i *Item) detailf(format string, args ...any) {
	i.Details = append(i.Details, fmt.Sprintf(format, args...))
}

// decoder is the state of one run.
type decoder struct {
	Options
	Result
	omitted int            // items beyond maxItems
	skipped map[string]int // packets, by the name of their protocol
	bearers bearers
	keys    keys
}

// Read explains a file, whose format it tells by the content. What the daemon
// would refuse is in the result; an error means that there is nothing to explain.
func Read(file io.Reader, options Options) (*Result, error) {
	d := &decoder{Options: options, Result: Result{Items: []*Item{}}, skipped: make(map[string]int), bearers: bearers{}, keys: newKeys()}
	if err := d.read(bufio.NewReader(file)); err != nil {
		return nil, err
	}
	d.Bearers = d.bearers.list()
	if d.omitted > 0 {
		d.notef("%d messages after the first %d are not listed", d.omitted, maxItems)
	}
	if d.Format != "capture" && len(d.Items) == 1 && len(d.Items[0].Keys) == 1 {
		d.Key = d.Items[0].Keys[0]
	}
	return &d.Result, nil
}

func (d *decoder) read(file *bufio.Reader) error {
	if magic, _ := file.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(file)
		if err != nil {
			return fmt.Errorf("its gzip header is damaged: %w", err)
		}
		file = bufio.NewReader(unzipped)
	}
	packets, err := openCapture(file)
	if err != nil {
		return err
	}
	if packets != nil {
		d.Format = "capture"
		return newCapture(d).read(packets)
	}
	data, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if err != nil {
		return err
	}
	if len(data) > maxFile {
		return fmt.Errorf("it has more than %d MiB, and is not a pcap or pcapng capture", maxFile>>20)
	}
	return d.file(data)
}

// add starts the explanation of a message.
func (d *decoder) add(origin Origin, summary string) *Item {
	item := &Item{Origin: origin, Summary: summary}
	if len(d.Items) < maxItems {
		d.Items = append(d.Items, item)
	} else {
		d.omitted++
	}
	return item
}

// skip counts a packet of a protocol that is not read.
func (d *decoder) skip(protocol string) {
	const maxNames = 20
	if d.skipped[protocol] == 0 && len(d.skipped) >= maxNames {
		protocol = "further ones"
	}
	d.skipped[protocol]++
}

// fail records why the daemon would not take a message. One that was damaged by
// being saved is not said to be refused.
func (d *decoder) fail(item *Item, err error) {
	if item.doubt != nil {
		err = fmt.Errorf("the message cannot be read as it was saved: %w", item.doubt)
	}
	item.Error = err.Error()
	if refusal, ok := errors.AsType[*message.Refusal](err); ok {
		item.Status, item.Error = refusal.Status, refusal.Text
		err = fmt.Errorf("refused with %d: %s", refusal.Status, refusal.Text)
	}
	if item.Packet > 0 {
		err = fmt.Errorf("packet %d: %w", item.Packet, err)
	} else if item.Line > 0 {
		err = fmt.Errorf("line %d: %w", item.Line, err)
	}
	d.Errors++
	if d.Error == "" {
		d.Error = err.Error()
	}
}

func (d *decoder) notef(format string, args ...any) {
	d.Notes = append(d.Notes, fmt.Sprintf(format, args...))
}
