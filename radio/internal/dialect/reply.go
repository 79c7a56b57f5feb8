package dialect

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mcpttd/radio"
)

// maxListed bounds the areas or bearers of one reply.
const maxListed = 4096

// Entry is one bearer in the modem's list.
type Entry struct {
	ID        radio.BearerID
	Active    bool
	MBSFNArea *uint8

	spelling string // the TMGI as the modem wrote it; hex digits only
}

// Answers reports whether the line is of the kind that answers the query.
func (q *Query) Answers(line string) bool {
	_, err := q.line.match(line)
	return !errors.Is(err, errOtherLine)
}

// records picks the query's lines out of a reply.
func (q *Query) records(reply []string) ([]record, error) {
	var records []record
	for _, line := range reply {
		r, err := q.line.match(line)
		if errors.Is(err, errOtherLine) {
			continue
		}
		if err != nil || len(records) == maxListed {
			return nil, q.garbled()
		}
		records = append(records, r)
	}
	// A reply may be empty, or hold other codes, but not noise alone.
	if len(records) == 0 && slices.ContainsFunc(reply, isNoise) {
		return nil, q.garbled()
	}
	return records, nil
}

func (q *Query) garbled() error {
	return fmt.Errorf("the modem's reply to AT%s is garbled: check that the dialect fits this modem and its firmware", q.Command)
}

// isNoise reports whether a line cannot be a result code, such as "RING" or
// "+CEREG: 1" (V.250 5.7).
func isNoise(line string) bool {
	name, _, _ := strings.Cut(strings.TrimSpace(line), ":")
	if name != "" && strings.ContainsRune("+^$%*#!@", rune(name[0])) {
		name = name[1:]
	}
	return strings.Trim(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 _") != ""
}

// ReadAreas reads the reply to the Areas query. It returns nil if the reply
// does not tell the areas, and an empty list if there are none.
func (d *Dialect) ReadAreas(reply []string) ([]radio.Area, error) {
	records, err := d.Areas.records(reply)
	if len(records) == 0 {
		return nil, err
	}
	if f, _ := d.Areas.line.field(nameArea); f.kind != single {
		// Each line is a whole list, so earlier ones are old unsolicited codes.
		records = records[len(records)-1:]
	}
	areas := []radio.Area{}
	for _, r := range records {
		for _, text := range r[nameArea] {
			area, err := d.readArea(text)
			if err != nil || len(areas) == maxListed {
				return nil, d.Areas.garbled()
			}
			areas = append(areas, area)
		}
	}
	return areas, nil
}

func (d *Dialect) readArea(text string) (radio.Area, error) {
	if d.System == radio.MBS {
		id, err := radio.ParseOctets(text)
		return radio.MBSArea(id), err
	}
	code, err := strconv.ParseUint(text, 10, 16)
	return radio.MBMSArea(uint16(code)), err
}

// ReadBearers reads the reply to the Bearers query.
func (d *Dialect) ReadBearers(reply []string, serving radio.PLMN) ([]Entry, error) {
	records, err := d.Bearers.records(reply)
	if len(records) == 0 {
		return nil, err
	}
	// What comes before the last total lines is an old unsolicited list.
	if text, ok := records[len(records)-1].value(nameTotal); ok {
		total, err := strconv.Atoi(text)
		if err != nil || total < 0 || total > len(records) {
			return nil, d.Bearers.garbled()
		}
		records = records[len(records)-total:]
	}
	var entries []Entry
	for _, r := range records {
		if len(r) == 0 { // "+LIST:" alone, where the pattern allows it
			continue
		}
		entry, ok := d.readEntry(r, serving)
		if !ok {
			return nil, d.Bearers.garbled()
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func (d *Dialect) readEntry(r record, serving radio.PLMN) (e Entry, ok bool) {
	e.spelling, _ = r.value(nameTMGI)
	if e.ID, ok = d.readTMGI(e.spelling, serving); !ok {
		return Entry{}, false
	}
	if text, given := r.value(nameMBSFNArea); given {
		area, err := strconv.ParseUint(text, 10, 8)
		if err != nil {
			return Entry{}, false
		}
		e.MBSFNArea = new(uint8(area))
	}
	status, given := r.value(nameStatus)
	e.Active = d.listsActive || given && status == d.activeStatus
	return e, true
}

// Meaning is what an unsolicited line says.
type Meaning string

// The meanings, with the words of a dialect file as values.
const (
	Changed       Meaning = "changed"        // the queries may have new answers
	Lost          Meaning = "lost"           // a bearer was refused or taken away
	Outage        Meaning = "outage"         // this cell has no broadcast
	Restored      Meaning = "restored"       // it has again
	Suspending    Meaning = "suspending"     // a bearer is about to be suspended or released
	NotSuspending Meaning = "not-suspending" // that warning is revoked
)

type eventRule struct {
	line  pattern
	means Meaning
}

// Event is an unsolicited line, understood.
type Event struct {
	Means Meaning
	// Bearer is zero if the event is about every bearer.
	Bearer radio.BearerID
	// Cause is the dialect's text for the cause, its number, or empty.
	Cause string
}

// ReadEvent reads a line by the first rule that it matches. A garbled event
// means [Changed], so that the queries find out what has happened.
func (d *Dialect) ReadEvent(line string, serving radio.PLMN) (Event, bool) {
	for _, rule := range d.events {
		r, err := rule.line.match(line)
		if errors.Is(err, errOtherLine) {
			continue
		}
		event, ok := Event{Means: rule.means, Cause: d.cause(r)}, err == nil
		if text, named := r.value(nameTMGI); named {
			event.Bearer, ok = d.readTMGI(text, serving)
		}
		if !ok {
			event = Event{Means: Changed}
		}
		return event, true
	}
	return Event{}, false
}

func (d *Dialect) cause(r record) string {
	code, _ := r.value(nameCause)
	if text, known := d.causes[code]; known {
		return text
	}
	if n, err := strconv.ParseUint(code, 10, 16); err == nil {
		return fmt.Sprintf("cause %d", n)
	}
	return ""
}
