package external

import (
	"errors"
	"slices"
	"testing"

	"mcpttd/radio"
)

var bearer = radio.Bearer{
	BearerID: radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01\x99\xf9\x07"}, Areas: []radio.Area{radio.MBMSArea(1)},
}

type requests []string

func (r *requests) Start(radio.Bearer) { *r = append(*r, "start") }
func (r *requests) Stop(radio.Bearer)  { *r = append(*r, "stop") }

func active(id radio.BearerID, name string) radio.Setting[[]radio.ActiveBearer] {
	return radio.To([]radio.ActiveBearer{{BearerID: id, Interface: name}})
}

func TestADriverTakesAllItToldWithIt(t *testing.T) {
	b, first, second := New(), new(requests), new(requests)
	b.Start(bearer)
	if err := b.Set(radio.Update{}, active(bearer.BearerID, "")); !errors.Is(err, ErrDetached) {
		t.Errorf("Set without a driver: %v", err)
	}
	if err := errors.Join(b.Attach(first), b.Set(radio.Update{}, active(bearer.BearerID, ""))); err != nil {
		t.Fatal(err)
	}
	if err := b.Attach(second); !errors.Is(err, ErrAttached) {
		t.Errorf("a second Attach: %v", err)
	}
	b.Detach()
	if state := b.State(); state.Present || state.Problem == "" {
		t.Errorf("without a driver the state is %+v", state)
	}
	if err := b.Attach(second); err != nil || b.State().Covers(bearer) || b.Reception(bearer.BearerID).Activity != radio.Inactive {
		t.Errorf("the next driver has %v and %+v", err, b.State())
	}
	b.Stop(bearer.BearerID)
	b.Stop(bearer.BearerID)
	if !slices.Equal(*first, requests{"start"}) || !slices.Equal(*second, requests{"start", "stop"}) {
		t.Errorf("the drivers were asked %q and %q", *first, *second)
	}
}

func TestKnownAreasOverruleTheActiveList(t *testing.T) {
	b := New()
	b.Start(bearer)
	if err := b.Attach(new(requests)); err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		areas    []uint16
		received bool
	}{{nil, true}, {[]uint16{}, false}, {[]uint16{1}, true}, {[]uint16{2}, false}, {nil, true}} {
		err := b.Set(radio.Update{Areas: radio.To(step.areas)}, active(bearer.Service(), "wwan1"))
		got := b.Reception(bearer.BearerID)
		if received := got.Activity == radio.Active && got.Interface == "wwan1"; err != nil ||
			received != step.received || b.State().Covers(bearer) != step.received {
			t.Errorf("in %#v: got %+v, %v", step.areas, got, err)
		}
	}
}

func TestABadActiveListChangesNothing(t *testing.T) {
	b := New()
	if err := b.Attach(new(requests)); err != nil {
		t.Fatal(err)
	}
	for name, list := range map[string]radio.Setting[[]radio.ActiveBearer]{
		"no system":  active(radio.BearerID{ID: bearer.ID}, ""),
		"no TMGI":    active(radio.BearerID{System: radio.MBMS, ID: "\x01"}, ""),
		"a path":     active(bearer.BearerID, "../all"),
		"a line end": active(bearer.BearerID, "wwan\n"),
		"too long":   active(bearer.BearerID, "0123456789abcdef"),
		"too many":   radio.To(slices.Repeat(active(bearer.BearerID, "").Value, maxActive+1)),
	} {
		if err := b.Set(radio.Update{Areas: radio.To([]uint16{1})}, list); err == nil || b.State().Covers(bearer) {
			t.Errorf("%s: got %v and %+v", name, err, b.State())
		}
	}
}
