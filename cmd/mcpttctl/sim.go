package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
	"mcpttd/internal/tomlfile"
	"mcpttd/radio"
)

var simCommand = cli.Command[*tool]{
	Name:    "sim",
	Summary: "Tell the simulated radio what it sees",
	Details: `Each flag replaces its last value, and "none" clears it. Lists have commas.
Numbers are decimal, or hex after 0x. The daemon's backend must be "sim".

  mcpttctl sim --areas 1,2        enter coverage
  mcpttctl sim --areas none       leave it`,
	Setup: func(flags *flag.FlagSet) action {
		var u radio.Update
		flags.Func("areas", "the LTE service areas, a `LIST` of numbers", set(&u.Areas, listOf(parseNumber[uint16])))
		flags.Func("mbs-areas", "the 5G service areas, a `LIST` in hex", set(&u.MBSAreas, listOf(radio.ParseOctets)))
		flags.Func("quality", "the reception of every bearer: `good|bad`", set(&u.Quality, parseQuality))
		flags.Func("bad", "the `BEARERS` whose own reception is bad", set(&u.Bad, listOf(parseBearer)))
		flags.Func("suspending", "the `BEARERS` under a suspension or release warning", set(&u.Suspending, listOf(parseBearer)))
		flags.Func("others", "the `BEARERS` that share a multicast channel with those under a warning", set(&u.Others, listOf(parseBearer)))
		flags.Func("slots", "the `NUMBER` of bearers that can be active at once", set(&u.Slots, parseNumber[uint16]))
		flags.Func("cell", "the serving cell, as `PLMN:TAC:ID`", set(&u.Cell, pointerTo(parseCell)))
		flags.Func("neighbours", "the neighbouring `CELLS`, each as for --cell", set(&u.Neighbours, listOf(parseCell)))
		flags.Func("mbsfn-area", "the `NUMBER` of the MBSFN area", set(&u.MBSFNArea, pointerTo(parseNumber[uint8])))
		flags.Func("technology", "the radio access technology: `lte|5g`", set(&u.Technology, parseTechnology))
		flags.Func("fsa-ids", "the 5G frequency selection areas, a `LIST` in hex", set(&u.FSAIDs, listOf(radio.ParseOctets)))
		flags.Func("position", "the position in degrees, as `LAT,LON`", set(&u.Position, pointerTo(parsePosition)))
		return func(ctx context.Context, t *tool, _ []string) error { return simulate(ctx, t, u) }
	},
}

func simulate(ctx context.Context, t *tool, u radio.Update) error {
	if reflect.ValueOf(u).IsZero() {
		return cli.Usagef("sim needs something to set, such as --areas 1")
	}
	var status api.Status
	err := t.ask(ctx, func(ctx context.Context, c *api.Client) (err error) {
		if err = c.SetSim(ctx, api.SimSet{Update: u}); err == nil {
			status, err = c.Status(ctx, "")
		}
		return err
	})
	if err != nil {
		return err
	}
	if t.json {
		return t.printJSON(status.Radio)
	}
	t.printf("Radio %s", describeRadio(status.Radio))
	return nil
}

type parser[T any] func(text string) (T, error)

// set returns the reader of a flag for one member of an update.
func set[T any](setting *radio.Setting[T], parse parser[T]) func(string) error {
	return func(text string) (err error) {
		*setting = radio.Setting[T]{Set: true}
		if text != "" && text != "none" {
			setting.Value, err = parse(text)
		}
		return err
	}
}

func listOf[T any](parse parser[T]) parser[[]T] {
	return func(text string) (list []T, _ error) {
		for item := range strings.SplitSeq(text, ",") {
			value, err := parse(strings.TrimSpace(item))
			if err != nil {
				return nil, err
			}
			list = append(list, value)
		}
		return list, nil
	}
}

func pointerTo[T any](parse parser[T]) parser[*T] {
	return func(text string) (*T, error) {
		value, err := parse(text)
		return &value, err
	}
}

// parseNumber does not take a leading zero for octal.
func parseNumber[T uint8 | uint16 | uint32 | uint64](text string) (T, error) {
	base := 10
	digits, hex := strings.CutPrefix(strings.ToLower(text), "0x")
	if hex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err != nil || n > uint64(^T(0)) {
		return 0, fmt.Errorf("%q is not a number from 0 to %d", text, ^T(0))
	}
	return T(n), nil
}

func parseQuality(text string) (radio.Quality, error) {
	if q := radio.Quality(text); q == radio.Good || q == radio.Bad {
		return q, nil
	}
	return "", errors.New("neither good nor bad")
}

func parseTechnology(text string) (string, error) {
	return tomlfile.Choose(text, radio.LTE, radio.NR)
}

// parseBearer also takes an ID with its system, as status shows it.
func parseBearer(text string) (radio.Octets, error) {
	system, id, found := strings.Cut(text, ":")
	if !found {
		return radio.ParseOctets(text)
	}
	bearer, err := radio.ParseBearerID(radio.System(system), id)
	return bearer.ID, err
}

func parseCell(text string) (radio.Cell, error) {
	parts := strings.Split(text, ":")
	if len(parts) != 3 {
		return radio.Cell{}, errors.New("a cell is PLMN:TAC:ID, such as 00101:0xa1:0x1234")
	}
	tac, err := parseNumber[uint32](parts[1])
	if err != nil {
		return radio.Cell{}, err
	}
	id, err := parseNumber[uint64](parts[2])
	if err != nil {
		return radio.Cell{}, err
	}
	cell := radio.Cell{PLMN: radio.PLMN(parts[0]), TAC: tac, ID: id}
	return cell, cell.Validate()
}

func parsePosition(text string) (radio.Position, error) {
	degrees, err := listOf(func(s string) (float64, error) { return strconv.ParseFloat(s, 64) })(text)
	if err != nil || len(degrees) != 2 {
		return radio.Position{}, errors.New("a position is LAT,LON, such as 48.85,2.35")
	}
	position := radio.Position{Lat: degrees[0], Lon: degrees[1]}
	return position, position.Validate()
}
