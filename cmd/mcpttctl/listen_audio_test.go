package main

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestAMRIsDescribedAsOctetAligned(t *testing.T) {
	const plain, wideband = "m=audio 9 RTP/AVP 97\r\n", "a=rtpmap:97 AMR-WB/16000\r\n"
	for announced, want := range map[string]string{
		plain + wideband:                     "a=fmtp:97 octet-align=1\r\n",
		plain + "a=rtpmap:97 amr/8000/1\r\n": "a=fmtp:97 octet-align=1\r\n",
		plain + "a=fmtp:97 mode-set=0,2; Octet-Align=0\r\n" + wideband: "a=fmtp:97 octet-align=1; mode-set=0,2\r\n",
		plain + wideband + "a=fmtp:97 max-red=0;octet-align=1\r\n":     "a=fmtp:97 max-red=0;octet-align=1\r\n",
		plain + wideband + "a=fmtp:97 crc=1\r\n":                       "a=fmtp:97 crc=1\r\n",
		plain + "a=rtpmap:97 EVS/16000\r\n":                            "",
		"m=audio 9 RTP/SAVP 97\r\n" + wideband:                         "",
	} {
		got := ""
		for line := range strings.Lines(parseAudio(announced).description(netip.MustParseAddrPort("127.0.0.1:5004"))) {
			got += when(strings.HasPrefix(line, "a=fmtp"), line)
		}
		if got != want {
			t.Errorf("%q: got %q, want %q", announced, got, want)
		}
	}
}

func TestAMRIsRepacked(t *testing.T) {
	header := []byte{0x80, 97, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3}
	a := parseAudio("m=audio 9 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n")
	ones := func(n int) []byte { return bytes.Repeat([]byte{0xff}, n) }
	for name, c := range map[string]struct{ payload, want []byte }{
		// 1111 0 0010 1, and 253 ones.
		"speech": {slices.Concat([]byte{0xf1, 0x7f}, ones(30), []byte{0xfe}), slices.Concat([]byte{0xf0, 0x14}, ones(31), []byte{0xf8})},
		// 0001 1 1111 1 0 1001 1, and 40 bits.
		"no data, then comfort noise": {[]byte{0x1f, 0xd3, 1, 2, 3, 4, 5}, []byte{0x10, 0xfc, 0x4c, 1, 2, 3, 4, 5}},
		"empty":                       {},
		"endless table":               {payload: ones(4)},
		"short":                       {payload: []byte{0xf1, 0x40, 0}},
		"long":                        {payload: []byte{0xf7, 0xc0, 0}},
		"reserved type":               {payload: []byte{0xf5, 0x40}},
	} {
		if c.want == nil {
			c.want = c.payload
		}
		if got := a.repack(slices.Concat(header, c.payload)); !bytes.Equal(got, slices.Concat(header, c.want)) {
			t.Errorf("%s: got %x, want the payload %x", name, got, c.want)
		}
	}
}
