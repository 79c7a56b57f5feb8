package mikey_test

import (
	"bytes"
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mcpttd/client/mikey"
	"mcpttd/test/mikeyvectors"
	"mcpttd/test/testenv"
)

func decode(t testing.TB, text string) []byte {
	t.Helper()
	raw, err := mikey.Decode([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func parse(t testing.TB, raw []byte) *mikey.Message {
	t.Helper()
	m, err := mikey.Parse(raw)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func load(t testing.TB, paths ...string) *mikey.Keyring {
	t.Helper()
	ring, err := mikey.LoadKeyring(paths)
	if err != nil {
		t.Fatal(err)
	}
	return ring
}

func TestVendorMessagesOpen(t *testing.T) {
	parameters := map[string]mikey.Key{
		"Streamwide 1 GMK": {CSID: 4},
		"Streamwide 2 CSK": {CSID: 6},
		"Streamwide 3 PCK": {CSID: -1},
		"Streamwide 4 GMK": {CSID: 1},
		"Alea CSK":         {CSID: -1},
		"Alea GMK": {
			CSID: -1, Status0: true, Activation: time.Unix(0x68d7eafa, 0), Expiry: time.Unix(0xffffffff, 0),
			Groups: []string{"sip:g4.chat@veronica-cluster"},
		},
	}
	vectors := mikeyvectors.All(t)
	if len(vectors) != len(parameters) {
		t.Fatalf("found %d vectors, want %d", len(vectors), len(parameters))
	}
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) {
			ring, m := load(t, v.KeyFiles...), parse(t, decode(t, v.Text))
			got, err := ring.Open(m, v.Sender)
			if err != nil {
				t.Fatal(err)
			}
			want := parameters[v.Name]
			want.ID, want.Secret, want.Rand = v.KeyID, v.Key, v.Rand
			if diff := cmp.Diff(want, got); diff != "" {
				t.Error(diff)
			}
			if err := ring.Verify(); err != nil {
				t.Error(err)
			}
			if problems := ring.Problems(m.Time()); problems != nil {
				t.Error(problems)
			}
			if _, err := ring.Open(m, v.Receiver); !errors.Is(err, mikey.ErrSender) {
				t.Errorf("from another sender: %v", err)
			}
		})
	}
}

func TestNoChangedOctetGoesUnnoticed(t *testing.T) {
	v := mikeyvectors.All(t)[0]
	ring, raw := load(t, v.KeyFiles...), decode(t, v.Text)
	for i := range raw {
		changed := bytes.Clone(raw)
		changed[i] ^= 1 << (i % 8)
		if m, err := mikey.Parse(changed); err == nil {
			if _, err := ring.Open(m, v.Sender); err == nil {
				t.Errorf("opened with octet %d changed", i)
			}
		}
	}
}

func TestSampleKeyFilesLoad(t *testing.T) {
	ring := load(t, testenv.Shared(t, "data/mikey/kms-keyprov-sample.xml"), testenv.Shared(t, "data/mikey/kms-init-sample.xml"))
	if got, want := ring.String(), "keyring (certificates: 1, key sets: 1)"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func BenchmarkOpen(b *testing.B) {
	v := mikeyvectors.All(b)[0]
	ring, raw := load(b, v.KeyFiles...), decode(b, v.Text)
	b.ReportAllocs()
	before := cpuTime(b)
	for b.Loop() {
		if _, err := ring.Open(parse(b, raw), v.Sender); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric((cpuTime(b)-before).Seconds()*1000/float64(b.N), "cpu-ms/op")
}

// cpuTime returns what the process has used, which other load does not inflate.
func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
