package amr

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var (
	efficient = Format{Codec: Wideband}
	aligned   = Format{Codec: Wideband, OctetAligned: true}
)

func ones(n int) []byte { return bytes.Repeat([]byte{0xff}, n) }

func TestPayloadFormats(t *testing.T) {
	for name, c := range map[string]struct{ efficient, aligned []byte }{
		// 1111 0 0010 1, and 253 ones.
		"speech": {slices.Concat([]byte{0xf1, 0x7f}, ones(30), []byte{0xfe}), slices.Concat([]byte{0xf0, 0x14}, ones(31), []byte{0xf8})},
		// 0001 1 1111 1 0 1001 1, and 40 bits.
		"no data, then comfort noise": {[]byte{0x1f, 0xd3, 1, 2, 3, 4, 5}, []byte{0x10, 0xfc, 0x4c, 1, 2, 3, 4, 5}},
		// 1111 0 1110 0
		"lost speech": {[]byte{0xf7, 0x00}, []byte{0xf0, 0x70}},
	} {
		if got, err := efficient.Repack(c.efficient, aligned); !bytes.Equal(got, c.aligned) {
			t.Errorf("%s: aligned to %x (%v), want %x", name, got, err, c.aligned)
		}
		if got, err := aligned.Repack(c.aligned, efficient); !bytes.Equal(got, c.efficient) {
			t.Errorf("%s: packed to %x (%v), want %x", name, got, err, c.efficient)
		}
	}
}

func TestBadPayloads(t *testing.T) {
	for payload, want := range map[string]string{
		"": "shorter", "\xff\xff\xff\xff": "shorter", "\xf1\x40\x00": "shorter", "\xf7\xc0\x00": "longer", "\xf5\x40": "no frame type 10",
	} {
		if _, err := efficient.Unpack([]byte(payload)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%x: %v, want %q", payload, err, want)
		}
	}
}

func TestDescribe(t *testing.T) {
	const wideband = "m=audio 9 RTP/AVP 0 97\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:97 AMR-WB/16000\r\n"
	for sdp, want := range map[string]Format{
		wideband: efficient,
		wideband + "a=fmtp:97 mode-set=0,2; Octet-Align = 1\r\n": aligned,
		wideband + "a=fmtp:9 octet-align=1\r\n":                  efficient,
		wideband + "a=fmtp:97 octet-align=0;crc=0":               efficient,
		"a=rtpmap:97 amr/8000/1\n":                               {Codec: Narrowband},
	} {
		if payloadType, got, err := Describe(sdp); payloadType != 97 || got != want {
			t.Errorf("%q: %d %+v, %v", sdp, payloadType, got, err)
		}
	}
	for sdp, want := range map[string]string{
		"a=rtpmap:97 EVS/16000":               "neither",
		"a=rtpmap:97 AMR-WB/16000/2":          "channels",
		wideband + "a=fmtp:97 crc=1":          "with crc",
		wideband + "a=fmtp:97 interleaving=4": "with interleaving",
	} {
		if _, _, err := Describe(sdp); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", sdp, err, want)
		}
	}
}

func TestBadFiles(t *testing.T) {
	for file, want := range map[string]string{
		"":                         "first line",
		"RIFF":                     "first line",
		"#!AMR-WB_MC1.0\n":         "one channel",
		"#!AMR-WB\n\x7c\x14":       "frame 2: unexpected EOF",
		"#!AMR-WB\n\x14\x00":       "frame 1: unexpected EOF",
		"#!AMR\n\x4c\x00\x00\x00":  "frame 1: AMR has no frame type 9",
		strings.Repeat("x", 1<<16): "first line",
	} {
		if _, _, err := ReadAll(strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: %v, want %q", file, err, want)
		}
	}
}

// noise returns a frame of comfort noise that a letter identifies.
func noise(letter byte) Frame { return Frame{Type: 9, Bits: []byte{letter, 0, 0, 0, 0}} }

// TestRecorder delivers the packets of two talkers, one with the letters a to z
// and one with A to Z. In the recording, a dot is an empty frame.
func TestRecorder(t *testing.T) {
	packets := map[rune][]byte{}
	for _, first := range "aA" {
		talker := NewTalker(97, efficient)
		talker.next.Timestamp = 1<<32 - 640
		for letter := first; letter < first+26; letter++ {
			packets[letter] = talker.Packet(noise(byte(letter)))
			if letter == 'x' {
				talker.next.Timestamp += 320 * (maxGapFrames + 1)
			}
		}
	}
	for came, want := range map[string]string{"abcd": "abcd", "adbbf": "ab.d.f", "cab": "c", "abEFc": "abEFc", "wxyz": "wxyz", "yzab": "yzab"} {
		var file bytes.Buffer
		r, err := NewRecorder(&file, Wideband)
		for _, letter := range came {
			err = errors.Join(err, r.Add(packets[letter], efficient))
		}
		if bad := r.Add(packets['a'], aligned); !errors.As(bad, new(PacketError)) {
			t.Errorf("a packet of the other format gives %v", bad)
		}
		err = errors.Join(err, r.Flush())
		_, frames, unread := ReadAll(&file)
		var got []byte
		for _, frame := range frames {
			got = append(got, append(frame.Bits, '.')[0])
		}
		if string(got) != want || err != nil || unread != nil {
			t.Errorf("%s is recorded as %s, want %s (%v, %v)", came, got, want, err, unread)
		}
	}
}

func TestRecorderWritesAsItGoes(t *testing.T) {
	var file bytes.Buffer
	r, err := NewRecorder(&file, Wideband)
	talker := NewTalker(97, aligned)
	for range reorderFrames + 3 {
		err = errors.Join(err, r.Add(talker.Packet(noise('a')), aligned))
	}
	if want := "#!AMR-WB\n" + strings.Repeat("\x4ca\x00\x00\x00\x00", 3); file.String() != want || err != nil {
		t.Errorf("%q, %v", &file, err)
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add([]byte{0x1f, 0xd3, 1, 2, 3, 4, 5}, false)
	f.Add([]byte{0x10, 0xfc, 0x4c, 1, 2, 3, 4, 5}, true)
	f.Fuzz(func(t *testing.T, payload []byte, octetAligned bool) {
		frames, err := Format{Wideband, octetAligned}.Unpack(payload)
		if err != nil {
			return
		}
		other := Format{Wideband, !octetAligned}
		if again, err := other.Unpack(other.Pack(frames...)); !reflect.DeepEqual(again, frames) {
			t.Errorf("%+v became %+v (%v)", frames, again, err)
		}
	})
}

func FuzzReadAll(f *testing.F) {
	f.Add("#!AMR-WB\n\x7c\x4cabcde")
	f.Add("#!AMR\n\x44abcde")
	f.Fuzz(func(t *testing.T, file string) {
		codec, frames, err := ReadAll(strings.NewReader(file))
		if err != nil {
			return
		}
		written := []byte(codec.magic())
		for _, frame := range frames {
			written = frame.appendTo(written)
			if _, err := (Format{Codec: codec}).Unpack(Format{Codec: codec}.Pack(frame)); err != nil {
				t.Errorf("%+v: %v", frame, err)
			}
		}
		if len(written) != len(file) {
			t.Errorf("%q became %q", file, written)
		}
	})
}

func FuzzDescribe(f *testing.F) {
	f.Add("a=rtpmap:97 AMR-WB/16000/1\r\na=fmtp:97 octet-align=1\r\n")
	f.Fuzz(func(t *testing.T, sdp string) {
		if payloadType, format, err := Describe(sdp); err == nil && (payloadType > 127 || frameBits[format.Codec] == nil) {
			t.Errorf("%d %+v", payloadType, format)
		}
	})
}
