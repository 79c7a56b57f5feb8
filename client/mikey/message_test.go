package mikey

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// The parts of a small message. A payload starts with its own type here, which
// on the wire is the "next" octet of the one before it.
const (
	emptyMap  = "00 01"
	timestamp = "05 00 ec898da8 00000000"
	random    = "0b 02 abcd"
	sealed    = "1a 01 02 0001 ee"
)

func unhex(parts ...string) []byte {
	octets, err := hex.DecodeString(strings.ReplaceAll(strings.Join(parts, ""), " ", ""))
	if err != nil {
		panic(err)
	}
	return octets
}

// build chains a header with that session map, the payloads and a signature.
func build(sessions string, payloads ...string) []byte {
	out, next := unhex("01 1a 00 01 5000002a", sessions), 2
	for _, payload := range payloads {
		octets := unhex(payload)
		out[next], next = octets[0], len(out)
		out = append(out, octets...)
	}
	out[next] = payloadSign
	return append(out, unhex("2002 5555")...)
}

func with(raw []byte, i int, octet byte) []byte {
	raw = bytes.Clone(raw)
	raw[i] = octet
	return raw
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func TestParseLayouts(t *testing.T) {
	sent := time.Date(2025, 10, 2, 23, 47, 52, 0, time.UTC)
	for name, c := range map[string]struct {
		raw  []byte
		csID int
		time time.Time
	}{
		"empty map":         {build(emptyMap, timestamp, random, sealed), -1, sent},
		"another order":     {build(emptyMap, sealed, random, timestamp), -1, sent},
		"no SRTP-ID entry":  {build("00 00", timestamp, random, sealed), -1, sent},
		"SRTP-ID":           {build("01 00 00 cafebabe 00000000", timestamp, random, sealed), 1, sent},
		"two GENERIC-IDs":   {build("02 02  08 00 82 0001 000a cafebabe000000000001 01 aa  09 00 00 0000 00", timestamp, random, sealed), 8, sent},
		"NTP":               {build(emptyMap, "05 01 ec898da8 ffffffff", random, sealed), -1, sent},
		"seconds only":      {build(emptyMap, "05 03 ec898da8", random, sealed), -1, sent},
		"after 2036":        {build(emptyMap, "05 03 00000000", random, sealed), -1, time.Date(2036, 2, 7, 6, 28, 16, 0, time.UTC)},
		"counter":           {build(emptyMap, "05 02 ec898da8", random, sealed), -1, time.Time{}},
		"payloads not ours": {build(emptyMap, timestamp, "06 01 0001 61", "0e 03 01 0001 61", "15 00 0001 61", "0a 00 01 0000", random, sealed), -1, sent},
	} {
		t.Run(name, func(t *testing.T) {
			m, err := Parse(c.raw)
			if err != nil {
				t.Fatal(err)
			}
			signed := bytes.Clone(c.raw[:len(c.raw)-2])
			for size := range c.raw {
				if _, err := Parse(c.raw[:size]); err == nil {
					t.Errorf("took the first %d octets", size)
				}
			}
			clear(c.raw) // the message has its own copy
			want := &Message{
				keyID: 0x5000002a, csID: c.csID, time: c.time, rand: unhex("abcd"),
				parameterSet: 1, idScheme: 2, encapsulated: unhex("ee"), algorithm: 2, signed: signed, signature: unhex("5555"),
			}
			if diff := cmp.Diff(want, m, cmp.AllowUnexported(Message{}, party{})); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestParseRefusals(t *testing.T) {
	good := build(emptyMap, timestamp, random, sealed)
	for want, raw := range map[string][]byte{
		"within the header":           nil,
		"version is 2":                with(good, 0, 2),
		"data type is 0":              with(good, 1, 0),
		"not signed":                  with(good, 2, payloadNone),
		"map type 3":                  build("00 03", timestamp, random, sealed),
		"payload type 1 is unknown":   build(emptyMap, timestamp, random, sealed, "01"),
		"timestamp type 4":            build(emptyMap, "05 04 00000000", random, sealed),
		"0 T payloads":                build(emptyMap, random, sealed),
		"2 RAND payloads":             build(emptyMap, timestamp, random, random, sealed),
		"0 SAKKE payloads":            build(emptyMap, timestamp, random),
		"RAND is empty":               build(emptyMap, timestamp, "0b 00", sealed),
		"role 8 twice":                build(emptyMap, timestamp, random, "0e 08 01 0000", "0e 08 01 0001 61", sealed),
		"key parameters twice":        build(emptyMap, timestamp, random, "15 07 0001 01", "15 07 0001 01", sealed),
		"within a payload of type 26": build(emptyMap, timestamp, random, "1a 01 02 ffff"),
		"within the signature":        good[:len(good)-1],
		"1 octets follow":             slices.Concat(good, []byte{0}),
		"more than 32768":             make([]byte, maxMessage+1),
	} {
		_, err := Parse(raw)
		wantError(t, err, want)
	}
}

func TestWhatParsesButCannotBeOpened(t *testing.T) {
	good := build(emptyMap, timestamp, random, sealed)
	for want, raw := range map[string][]byte{
		"parameter set 2": build(emptyMap, timestamp, random, "1a 02 02 0000"),
		"ID scheme 1":     build(emptyMap, timestamp, random, "1a 01 01 0000"),
		"not ECCSI":       with(good, len(good)-4, 0),
		"is a counter":    build(emptyMap, "05 02 00000001", random, sealed),
		ErrNoKMS.Error():  good,
	} {
		m, err := Parse(raw)
		if err != nil {
			t.Fatal(err)
		}
		_, err = new(Keyring).Open(m, "sip:server@example.org")
		wantError(t, err, want)
	}
}

func TestDecode(t *testing.T) {
	for _, text := range []string{"ARoFAQ==", "mikey ARoFAQ==", "\uFEFFMIKEY\tARoF\r\n AQ\r\n"} {
		if got, err := Decode([]byte(text)); err != nil || !bytes.Equal(got, []byte{1, 26, 5, 1}) {
			t.Errorf("%q gives %x, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"": "empty", "mikey ": "empty", "mikey AR*F": "not base64", strings.Repeat("A", 2*maxMessage+1): "more than",
	} {
		_, err := Decode([]byte(text))
		wantError(t, err, want)
	}
}

const (
	legacyParameters = "01 00000001 0000000000 0000000000 0000"
	groupParameters  = legacyParameters + "0009 02 7b 0001 61 7b 0001 62"
)

func TestKeyParameters(t *testing.T) {
	read := func(data string) (Key, error) {
		var key Key
		err := (&Message{keyID: 0x60000001, parameters: unhex(data)}).readParameters(&key)
		return key, err
	}
	for data, want := range map[string]Key{
		"":                        {},
		legacyParameters:          {},
		legacyParameters + "0000": {},
		groupParameters:           {Groups: []string{"a", "b"}},
		"01 00000003 0000000005 0000000009 0001 61": {Activation: time.Unix(5, 0), Expiry: time.Unix(9, 0), Text: "a"},
		"01 00000000 0000000000 0000000000 0000":    {Status0: true},
		"01 00000002 0000000000 0000000000 0000":    {Status0: true},
	} {
		if got, err := read(data); err != nil || !cmp.Equal(want, got) {
			t.Errorf("%s: %v %s", data, err, cmp.Diff(want, got))
		}
	}
	encrypted := func(algorithm string) string {
		return "43" + strings.Repeat("00", 10) + algorithm + strings.Repeat("00", 21) + "0010" + strings.Repeat("00", 16)
	}
	for data, want := range map[string]string{
		"04":                         "unknown form",
		"01 00000001":                "cut short",
		legacyParameters + "0001 01": "cut short",
		"43":                         "cut short",
		encrypted("02"):              "algorithm 2",
		encrypted("01"):              "do not decrypt",
	} {
		_, err := read(data)
		wantError(t, err, want)
	}
}

func TestOnlyOurTransformIsAccepted(t *testing.T) {
	check := func(policy string) error { return (&Message{policies: [][]byte{unhex(policy)}}).checkPolicies() }
	if err := check("000106 010110 020104 04010c 060400000000 140110"); err != nil {
		t.Error(err)
	}
	wantError(t, check("000101"), "cipher 1")
	wantError(t, check("000106 010120"), "32 octets")
	wantError(t, check("000106 0101"), "cut short")
}

func FuzzParse(f *testing.F) {
	f.Add(build("01 02 07 00 01 00 0000 04 6000002a", timestamp, random, "0e 08 01 0001 61", "0a 00 00 0003 000106", sealed))
	f.Add(with(build("01 00 00 cafebabe 00000000", timestamp, random, sealed, "15 07 001c"+groupParameters), 4, 0x60))
	f.Add(build(emptyMap, timestamp, random, sealed, "15 07 0023 43"+strings.Repeat("01", 32)+"0000"))
	f.Add([]byte("mikey ARoFAQ=="))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if decoded, err := Decode(raw); err == nil {
			raw = decoded
		}
		m, err := Parse(raw)
		if err != nil {
			return
		}
		if !bytes.Equal(slices.Concat(m.signed, m.signature), raw) {
			t.Error("some octets are neither signed nor the signature")
		}
		// Open reads these only behind a good signature, which no fuzzer makes.
		_ = m.checkPolicies()
		_ = m.readParameters(&Key{Secret: make([]byte, 16)})
	})
}
