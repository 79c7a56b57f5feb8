package subchannel

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
)

// notification returns an MCNC packet with these fields, in hex.
func notification(t testing.TB, fields string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(fields, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return app{ssrc: 9, name: nameNotification, fields: data}.marshal(true)
}

func TestParseNotify(t *testing.T) {
	const uri, padding = "07 7369703a614078", " 000000 " // sip:a@x
	for name, test := range map[string]struct {
		fields  string
		want    Notify
		written bool // Marshal gives the same octets
	}{
		"imminent peril": {
			"0002 0001  01" + uri + padding + "05" + uri + padding + "0201 00 00",
			Notify{Status: ImminentPeril, ChangedBy: "sip:a@x", Group: "sip:a@x", Call: NoCall}, true,
		},
		"emergency in a call":      {"0002 0000  0201 01 00", Notify{Status: Emergency, Call: CallOngoing}, true},
		"aliases, and no group":    {"03" + uri + padding + "04" + uri + padding, Notify{BroadcastAlias: "sip:a@x", RegroupAlias: "sip:a@x"}, true},
		"the group as in a Map":    {"02" + uri + padding + "0201 01 00", Notify{Group: "sip:a@x", Call: CallOngoing}, false},
		"the group twice":          {"0503 613a62 000000  02" + uri, Notify{Group: "a:b"}, false},
		"a user after the status":  {"0006 0000 613a6263", Notify{Status: Emergency}, false},
		"reserved values":          {"0002 0002  0002 0100  0201 02 00  0001 00 00  6302 ffff", Notify{}, false},
		"the padding of the draft": {"0002 0001 0000  05" + uri + "00", Notify{Status: ImminentPeril, Group: "sip:a@x"}, false},
	} {
		packet := notification(t, test.fields)
		test.want.SSRC = 9
		if got, err := ParseNotify(packet); got != test.want || err != nil {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, test.want)
		}
		if got, err := test.want.Marshal(); test.written && !bytes.Equal(got, packet) || err != nil {
			t.Errorf("%s: wrote %x, %v; want %x", name, got, err, packet)
		}
	}

	other := notification(t, "0002 0000")
	other[0]++
	if _, err := ParseNotify(other); !errors.Is(err, ErrUnknown) {
		t.Errorf("another subtype: %v", err)
	}
	if _, err := (Notify{Group: strings.Repeat("g", 256)}).Marshal(); err == nil {
		t.Error("wrote a field that is too long")
	}
}

func FuzzParseNotify(f *testing.F) {
	f.Add(notification(f, "0002 0000  0503 613a62 000000  0201 01 00"))
	f.Fuzz(func(t *testing.T, packet []byte) {
		n, err := ParseNotify(packet)
		if err != nil {
			return
		}
		written, err := n.Marshal()
		if again, _ := ParseNotify(written); err != nil || again != n {
			t.Errorf("%+v came back as %+v, %v", n, again, err)
		}
	})
}

func FuzzTalker(f *testing.F) {
	taken, _ := FloorMessage{Kind: FloorTaken, Talker: "sip:a@x"}.Marshal()
	f.Add(taken)
	f.Fuzz(func(t *testing.T, packet []byte) {
		m, err := ParseFloor(packet)
		if talker := Talker(packet); string(talker) != m.Talker {
			t.Errorf("the talker is %q, but ParseFloor says %q, %v", talker, m.Talker, err)
		}
		if kind, _ := PeekFloorKind(packet); err == nil && kind != m.Kind {
			t.Errorf("the kind is %v, but ParseFloor says %v", kind, m.Kind)
		}
	})
}
