package mikey_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mcpttd/client/mikey"
	"mcpttd/client/mikey/testkms"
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

// VectorCore's KMS writes the UserID in base64, and its messages name no CS-ID.
func TestVectorCoreKeysOpen(t *testing.T) {
	path := func(name string) string { return testenv.Shared(t, "data/vectorcore/"+name) }
	read := func(name string) string {
		data, err := os.ReadFile(path(name))
		if err != nil {
			t.Fatal(err)
		}
		return strings.TrimSpace(string(data))
	}
	ring := load(t, path("kms-init.xml"), path("kms-keyprov.xml"))
	for _, name := range []string{"mscck", "musik"} {
		key, err := ring.Open(parse(t, decode(t, read(name+".b64"))), "sip:mcptt@mcx.test")
		if got := fmt.Sprintf("%08x %x %x", key.ID, key.Secret, key.Rand); err != nil || got != read(name+".key") || key.CSID != -1 {
			t.Errorf("%s opens to %s with CS-ID %d, %v", name, got, key.CSID, err)
		}
	}
}

func TestBase64UserID(t *testing.T) {
	const user = "sip:alice@mcx.example.org"
	now := time.Date(2026, time.March, 1, 0, 0, 0, 0, time.UTC)
	kms, _ := testkms.New(testkms.Config{Seed: "base64"})
	paths, err := kms.WriteFiles(t.TempDir(), user, now, 1)
	if err != nil {
		t.Fatal(err)
	}
	file, _ := os.ReadFile(paths[1])
	text := regexp.MustCompile(`<UserID>(\w+)<`).FindSubmatch(file)[1]
	uid, _ := hex.DecodeString(string(text))
	for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawStdEncoding} {
		if err := os.WriteFile(paths[1], bytes.Replace(file, text, encoding.AppendEncode(nil, uid), 1), 0o600); err != nil {
			t.Fatal(err)
		}
		if problems := load(t, paths...).Problems(now); problems != nil {
			t.Error(problems)
		}
	}
}
