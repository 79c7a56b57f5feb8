package wire

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
)

func TestHeader(t *testing.T) {
	frame := []byte("XXXXXXXXpacket")
	want := Header{Kind: 2, Protected: true, Handle: 0x01020304}
	want.Put(frame)
	if string(frame) != "\x02\x01\x00\x00\x01\x02\x03\x04packet" {
		t.Errorf("wrote %q", frame)
	}
	if got, packet, ok := ParseFrame(frame); !ok || got != want || string(packet) != "packet" {
		t.Errorf("read %+v, %q, %v", got, packet, ok)
	}
	if _, _, ok := ParseFrame(frame[:HeaderLen-1]); ok {
		t.Error("a short header was read")
	}
}

func TestSplitFillsMessagesToTheLimit(t *testing.T) {
	for size := MaxFromDaemon - 40; size < MaxFromDaemon; size++ {
		reply := `{"list":[1,"` + strings.Repeat("x", size) + `",2]}`
		parts, err := Split([]byte("123"), []byte(reply))
		if tooLong := size > MaxFromDaemon-len(`{"id":123,"more":true,"list":[""]}`); errors.Is(err, errIndivisible) != tooLong {
			t.Fatalf("an entry of %d octets: %v", size, err)
		}
		for i, part := range parts {
			if len(part) > MaxFromDaemon || strings.HasPrefix(string(part), `{"id":123,"more":true,`) != (i < len(parts)-1) {
				t.Fatalf("part %d of %d has %d octets: %.40s", i+1, len(parts), len(part), part)
			}
		}
	}
}

func FuzzParts(f *testing.F) {
	f.Add(`{"a":[1,2,3,4,5,6,7,8,9,10,11,12],"b":"text","c":{"d":[[1],{"e":2},3,4,5,6,7,8],"f":null}}`, uint8(24))
	f.Add(`{"a":[],"b":{}}`, uint8(10))
	f.Add(`{"a":[],"b":{}}`, uint8(7))
	f.Add(`{"\u0001":[1,2,3,4,5,6,7,8,9,10,11,12]}`, uint8(20))
	f.Fuzz(func(t *testing.T, text string, room uint8) {
		var want, got map[string]any
		if json.Unmarshal([]byte(text), &want) != nil || want == nil {
			t.Skip()
		}
		compact, _ := Marshal(want)
		pieces, err := divide(compact, int(room))
		if errors.Is(err, errIndivisible) {
			t.Skip()
		}
		if err != nil {
			t.Fatal(err)
		}
		var parts []json.RawMessage
		for _, piece := range pieces {
			if parts = append(parts, piece); len(piece) > int(room) {
				t.Errorf("%s has more than %d octets", piece, room)
			}
		}
		joined, err := Join(parts)
		if err != nil || json.Unmarshal(joined, &got) != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s came back as %s: %v", compact, joined, err)
		}
	})
}
