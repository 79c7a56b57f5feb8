package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"strconv"

	"mcpttd/client/mikey"
	"mcpttd/cmd/internal/cli"
	"mcpttd/cmd/mcpttctl/internal/decode"
)

var decodeCommand = cli.Command[*tool]{
	Name:     "decode",
	Operands: "FILE",
	Summary:  "Explain SIP messages, a body, a key, a packet or a capture, offline",
	Details: `FILE is a SIP message or a log of them, an XML or multipart body, an SDP, a MIKEY
message, a packet in hex or binary, or a pcap or pcapng capture; - is standard
input. It is read with the daemon's own parsers. The exit status is 1 if the
daemon would refuse any of it, or if it cannot be read.`,
	Setup: func(flags *flag.FlagSet) action {
		var (
			options  decode.Options
			keyFiles []string
		)
		flags.Func("kms", "open keys with this `FILE` from the KMS; give it once for each file", func(path string) error {
			keyFiles = append(keyFiles, path)
			return nil
		})
		flags.StringVar(&options.From, "from", "", "the `URI` that must have signed the keys (default: the server of a SIP message)")
		flags.BoolVar(&options.ShowKeys, "show-keys", false, "print the secrets of the keys that are opened")
		return func(ctx context.Context, t *tool, operands []string) (err error) {
			if len(keyFiles) > 0 {
				if options.Keyring, err = mikey.LoadKeyring(keyFiles); err != nil {
					return err
				}
			} else if options.ShowKeys {
				return cli.Usagef("--show-keys needs the receiver's key files: add --kms FILE")
			}
			return t.decode(ctx, operands[0], options)
		}
	},
}

func (t *tool) decode(ctx context.Context, path string, options decode.Options) error {
	input := t.stdin
	if path == "-" {
		path = "standard input"
	} else {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		input = file
	}
	result, err := decode.Read(interruptible{ctx, input}, options)
	if errors.Is(err, decode.ErrNoSender) {
		return cli.Usagef("%w: add --from URI", err)
	} else if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}

	if !t.json {
		t.printDecoded(result)
	} else if err := t.printJSON(result); err != nil {
		return err
	}
	if result.Errors > 0 {
		return fmt.Errorf("%s: %s%s", path, result.Error, when(result.Errors > 1, fmt.Sprintf(" (and %d more)", result.Errors-1)))
	}
	return nil
}

// interruptible lets a signal end the reading of a long capture.
type interruptible struct {
	ctx context.Context
	io.Reader
}

func (r interruptible) Read(p []byte) (int, error) {
	if err := context.Cause(r.ctx); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}

func (t *tool) printDecoded(r *decode.Result) {
	for _, item := range r.Items {
		t.printItem(item)
	}
	printSection(t, r.Streams, []string{"FIRST", "SOURCE", "DESTINATION", "SSRC", "CONTENT", "PACKETS", "LOST", "SECONDS"}, func(s *decode.Stream) []string {
		return []string{when(s.Packet > 0, "#"+strconv.Itoa(s.Packet)), address(s.Source), address(s.Destination), fmt.Sprintf("%08x", s.SSRC),
			s.Content, strconv.Itoa(s.Packets), strconv.Itoa(s.Lost), fmt.Sprintf("%.1f", s.Seconds)}
	})
	if len(r.Notes) > 0 {
		t.write(when(len(r.Items)+len(r.Streams) > 0, "\n"))
		t.printf("%s.", sentence("; ", r.Notes...))
	}
}

func address(a netip.AddrPort) string { return when(a.IsValid(), a.String()) }

func (t *tool) printItem(item *decode.Item) {
	t.printf("%s%s%s%s%s",
		when(item.Line > 0, fmt.Sprintf("line %d  ", item.Line)),
		when(item.Packet > 0, fmt.Sprintf("#%d  %.3f s  ", item.Packet, item.Time)),
		when(item.Source.IsValid(), fmt.Sprintf("%s > %s  ", item.Source, item.Destination)),
		item.Summary, when(item.Repeats > 0, fmt.Sprintf("  (%d times)", item.Repeats+1)))
	for _, detail := range item.Details {
		t.printf("  %s", detail)
	}
	for _, b := range item.Bearers {
		t.printf("  announces %s", b.BearerID)
		t.printValues(members(b), "user", "server", "system", "id", "in_area", "reported")
	}
	for _, id := range item.Cancelled {
		t.printf("  cancels %s", id)
	}
	for _, key := range item.Keys {
		t.printf("  carries %s %s%s", key.Purpose, key.ID, when(!key.Opened, ", not opened"))
		t.printValues(members(key), "purpose", "key_id", "opened")
	}
	switch {
	case item.Status != 0 && item.Error != "":
		t.printf("  REFUSED with %d: %s", item.Status, item.Error)
	case item.Error != "":
		t.printf("  BAD: %s", item.Error)
	case item.Status != 0:
		t.printf("  accepted")
	}
}

// printValues prints the members that have not been shown already.
func (t *tool) printValues(values []member, shown ...string) {
	var rows [][]string
	for _, m := range values {
		if !slices.Contains(shown, m.name) {
			rows = append(rows, []string{"  ", m.name, m.value})
		}
	}
	t.printTable(rows)
}
