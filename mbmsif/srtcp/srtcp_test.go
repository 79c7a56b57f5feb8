package srtcp

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mcpttd/test/testenv"
)

// The property tests are seeded; -rapid.seed chooses other cases.
func init() { _ = flag.Set("rapid.seed", "1") }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func unhex(text string) []byte { return must(hex.DecodeString(text)) }

var (
	secret = unhex("a27b7d578eeb9b1ee7705e385996d300")
	nonce  = unhex("4339f62f55aac86348846a482c893802")
)

const keyID = 0x0633f457

func testKey(csID int) Key { return must(NewKey(keyID, secret, nonce, csID)) }

func floorIdle(ssrc uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x85, 204, 0, 3}, ssrc), "MCPT\x08\x02\x00\x02"...)
}

func TestDerivation(t *testing.T) {
	got := testKey(4).candidates()
	if len(got) != 1 || hex.EncodeToString(got[0].key[:]) != "59aaa49ebb54813602b7cc165961b4e8" ||
		hex.EncodeToString(got[0].salt[:]) != "745eb4df7d155c473114a799" {
		t.Errorf("got %x", got)
	}
	if a, b := testKey(4), testKey(4); a != b || a == testKey(5) || a.IsZero() || a.ID() != keyID {
		t.Error("keys do not compare by value")
	}
}

func TestLibsrtpVectors(t *testing.T) {
	var vectors map[string]struct {
		KeyID     string `json:"key_id"`
		CSID      int    `json:"cs_id"`
		Key, Rand string
		Packets   []struct{ Clear, Protected string }
	}
	if err := json.Unmarshal(must(os.ReadFile(testenv.Shared(t, "data/srtcp/vectors.json"))), &vectors); err != nil || len(vectors) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	for name, v := range vectors {
		for _, csID := range []int{v.CSID, -1} {
			key := must(NewKey(binary.BigEndian.Uint32(unhex(v.KeyID)), unhex(v.Key), unhex(v.Rand), csID))
			opener, protector := must(NewOpener(key)), must(NewProtector(key))
			for i, p := range v.Packets {
				if got, err := opener.Open(nil, unhex(p.Protected)); err != nil || !bytes.Equal(got, unhex(p.Clear)) {
					t.Errorf("%s %d opens to %x, %v", name, i, got, err)
				}
				if got, err := protector.Protect(unhex(p.Clear)); err != nil || !bytes.Equal(got, unhex(p.Protected)) {
					t.Errorf("%s %d is protected as %x, %v", name, i, got, err)
				}
			}
		}
	}
}

func TestUnknownCSIDIsFoundAndKept(t *testing.T) {
	for csID, want := range map[int]error{7: nil, 6: nil, 0: nil, 4: ErrForged} {
		o := must(NewOpener(testKey(-1)))
		if _, err := o.Open(nil, must(must(NewProtector(testKey(csID))).Protect(floorIdle(1)))); !errors.Is(err, want) {
			t.Errorf("CS-ID %d: %v", csID, err)
		}
		_, err := o.Open(nil, must(must(NewProtector(testKey(6))).Protect(floorIdle(2))))
		if opens := csID == 6 || want != nil; (err == nil) != opens {
			t.Errorf("CS-ID 6 after %d: %v", csID, err)
		}
	}
}

func TestAnyChangedBitIsRefusedAndCostsNothing(t *testing.T) {
	o, packet := must(NewOpener(testKey(7))), must(must(NewProtector(testKey(7))).Protect(floorIdle(1)))
	for bit := range 8 * len(packet) {
		forged, want := slices.Clone(packet), ErrForged
		forged[bit/8] ^= 1 << (bit % 8)
		if bit/8 >= len(packet)-mkiSize {
			want = ErrOtherKey
		}
		if _, err := o.Open(nil, forged); !errors.Is(err, want) {
			t.Errorf("bit %d: %v", bit, err)
		}
	}
	if _, err := o.Open(nil, packet); err != nil {
		t.Errorf("the real packet: %v", err)
	}
}

func TestEachPacketOpensOnce(t *testing.T) {
	p := must(NewProtector(testKey(7)))
	var packets [2][200][]byte
	for ssrc := range packets {
		for i := range packets[ssrc] {
			packets[ssrc][i] = must(p.Protect(floorIdle(uint32(ssrc))))
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		o := must(NewOpener(testKey(-1)))
		var opened [2][200]bool
		var highest [2]int
		for _, n := range rapid.SliceOf(rapid.IntRange(0, 399)).Draw(t, "packets") {
			ssrc, i := n%2, n/2
			var want error
			if opened[ssrc][i] || highest[ssrc]-i >= windowSize {
				want = ErrReplayed
			}
			if _, err := o.Open(nil, packets[ssrc][i]); !errors.Is(err, want) {
				t.Fatalf("packet %d of sender %d: %v", i, ssrc, err)
			}
			opened[ssrc][i], highest[ssrc] = true, max(highest[ssrc], i)
			if n%7 == 0 {
				o.Rest()
			}
		}
	})
}

func TestSendersAreBoundedAndTheActiveOneStays(t *testing.T) {
	o, p := must(NewOpener(testKey(7))), must(NewProtector(testKey(7)))
	first := must(p.Protect(floorIdle(0)))
	must(o.Open(nil, first))
	for ssrc := range uint32(3 * maxSenders) {
		must(o.Open(nil, must(p.Protect(floorIdle(ssrc+1)))))
		must(o.Open(nil, must(p.Protect(floorIdle(0)))))
	}
	if _, err := o.Open(nil, first); !errors.Is(err, ErrReplayed) || len(o.senders) != maxSenders {
		t.Errorf("%v, with %d senders", err, len(o.senders))
	}
}

func TestBadKeys(t *testing.T) {
	second := func(_ any, err error) error { return err }
	for i, err := range []error{
		second(NewKey(1, secret[:15], nonce, 7)), second(NewKey(1, secret, nil, 7)), second(NewKey(1, secret, nonce, 256)),
		second(NewOpener(Key{})), second(NewProtector(Key{})),
	} {
		if err == nil {
			t.Errorf("case %d is accepted", i)
		}
	}
}

func TestKeyShowsOnlyItsID(t *testing.T) {
	key := testKey(4)
	var log bytes.Buffer
	slog.New(slog.NewJSONHandler(&log, nil)).Info("", "key", key)
	if got := fmt.Sprintf("%v %#v %x %v", key, key, key, Key{}); got != "0633f457 0633f457 0633f457 none" || !strings.Contains(log.String(), `"key":"0633f457"`) {
		t.Errorf("got %s and %s", got, &log)
	}
	// fmt cannot call the methods of a member that is not exported.
	if got := fmt.Sprintf("%#v %[1]v", struct{ key Key }{key}); strings.Contains(got, "0x59, 0xaa") || strings.Contains(got, "89 170 164") {
		t.Errorf("got %s", got)
	}
}

func FuzzOpen(f *testing.F) {
	packet := must(must(NewProtector(testKey(6))).Protect(floorIdle(1)))
	f.Add(packet)
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := must(NewOpener(testKey(-1))).Open(nil, data); (err == nil) != bytes.Equal(data, packet) {
			t.Errorf("%x: %v", data, err)
		}
	})
}
