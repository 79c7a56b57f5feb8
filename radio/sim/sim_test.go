package sim

import (
	"reflect"
	"testing"

	"mcpttd/radio"
)

func TestSet(t *testing.T) {
	const long, short, other radio.Octets = "\x00\x00\x01\x99\xf9\x07", "\x00\x00\x01", "\x00\x00\x02"
	bearer := radio.Bearer{BearerID: radio.BearerID{System: radio.MBS, ID: long}, Areas: []radio.Area{radio.MBSArea("a")}}
	b := New([]uint16{1})
	b.Start(bearer)
	for i, step := range []struct {
		update radio.Update
		valid  bool
		want   radio.Reception
	}{
		{radio.Update{MBSAreas: radio.To([]radio.Octets{"a"})}, true, radio.Reception{Activity: radio.Active}},
		{radio.Update{Bad: radio.To([]radio.Octets{short})}, true, radio.Reception{Activity: radio.Active, Bad: true}},
		{
			radio.Update{Bad: radio.To[[]radio.Octets](nil), Quality: radio.To[radio.Quality]("fair")}, false,
			radio.Reception{Activity: radio.Active, Bad: true},
		},
		{
			radio.Update{Bad: radio.To[[]radio.Octets](nil), Suspending: radio.To([]radio.Octets{long}), Others: radio.To([]radio.Octets{short, other})}, true,
			radio.Reception{Activity: radio.Active, Warned: true, Others: []radio.Octets{other}},
		},
		{radio.Update{MBSAreas: radio.To[[]radio.Octets](nil), Suspending: radio.To[[]radio.Octets](nil)}, true, radio.Reception{}},
	} {
		err := b.Set(step.update)
		if got := b.Reception(bearer.BearerID); (err == nil) != step.valid || !reflect.DeepEqual(got, step.want) {
			t.Errorf("step %d: got %+v, %v; want %+v", i, got, err, step.want)
		}
	}
	if got := b.State().Areas; !reflect.DeepEqual(got, []radio.Area{radio.MBMSArea(1)}) {
		t.Errorf("the LTE areas, which no update named, are %v", got)
	}
}

func TestKeepsNothingOfAnUpdate(t *testing.T) {
	b, cell, position := New(nil), radio.Cell{PLMN: "00101", ID: 1}, radio.Position{Lat: 1}
	if err := b.Set(radio.Update{Cell: radio.To(&cell), Position: radio.To(&position)}); err != nil {
		t.Fatal(err)
	}
	cell.ID, position.Lat = 2, 2
	if s := b.State(); s.Cell.ID != 1 || s.Position.Lat != 1 || s.Position.Time.IsZero() || s.Areas == nil {
		t.Errorf("got %+v in %+v at %+v", s, s.Cell, s.Position)
	}
}

func TestTechnologyAndFSAIDs(t *testing.T) {
	b, ids := New(nil), []radio.Octets{"\x00\x00\x2a"}
	for i, update := range []radio.Update{
		{Technology: radio.To(radio.NR), FSAIDs: radio.To(ids)},
		{Technology: radio.To("umts")},
		{FSAIDs: radio.To([]radio.Octets{"\x2a"})},
	} {
		err := b.Set(update)
		if s := b.State(); (err == nil) != (i == 0) || s.Technology != radio.NR || !reflect.DeepEqual(s.FSAIDs, ids) {
			t.Errorf("update %d gives %v and %+v", i, err, s)
		}
	}
}
