package mikey_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mcpttd/client/mikey"
	"mcpttd/client/mikey/internal/derive"
	"mcpttd/client/mikey/internal/eccsi"
	"mcpttd/client/mikey/testkms"
)

const (
	server = "sip:mbms@mcx.example.org"
	alice  = "sip:alice@example.org"
	bob    = "sip:bob@example.org"
	day    = 24 * time.Hour
)

// today is the first instant of a key period.
var today = time.Date(2026, 3, 2, 0, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKMS(seed, uri string) *testkms.KMS {
	return must(testkms.New(testkms.Config{Seed: seed, URI: uri, Period: day}))
}

func TestRoundTrips(t *testing.T) {
	kms := newKMS("seed", "")
	late := time.Date(2040, 1, 1, 0, 0, 0, 0, time.UTC)
	ring := load(t, slices.Concat(must(kms.WriteFiles(t.TempDir(), alice, today, 2)), must(kms.WriteFiles(t.TempDir(), alice, late, 1)))...)

	named := kms.Key(mikey.MSCCK, 2)
	named.CSID = 0
	full := kms.Key(mikey.MuSiK, 3)
	full.Status0, full.Activation, full.Expiry = true, today, today.Add(day)
	full.Text, full.Groups = "fire", []string{"sip:a@example.org", "sip:b@example.org"}

	var all sync.WaitGroup
	for at, want := range map[time.Time]mikey.Key{
		today:                          kms.Key(mikey.MSCCK, 1),
		today.Add(day - time.Second):   named,
		today.Add(day):                 full,
		today.Add(2*day - time.Second): kms.Key(mikey.MuSiK, 4),
		late:                           kms.Key(mikey.GMK, 5),
	} {
		all.Go(func() {
			m := must(mikey.Parse(must(kms.Seal(want, server, alice, at))))
			if got, err := ring.Open(m, server); err != nil || !cmp.Equal(want, got) || !m.Time().Equal(at) {
				t.Errorf("%v at %v: %v %s", want, m.Time(), err, cmp.Diff(want, got))
			}
		})
	}
	all.Wait()
}

func TestRefusalsAreDistinct(t *testing.T) {
	kms := newKMS("seed", "")
	files := must(kms.WriteFiles(t.TempDir(), alice, today, 1))
	ring, key := load(t, files...), kms.Key(mikey.MSCCK, 1)
	good, fromBob := must(kms.Seal(key, server, alice, today)), must(kms.Seal(key, bob, alice, today))

	// Bob holds good keys of the same KMS, and puts the server's UID for his own.
	domain := derive.Domain{URI: "kms.example.org", Period: uint64(day / time.Second)}
	period, _ := domain.PeriodAt(today)
	bobUID, serverUID := domain.UID(bob, period), domain.UID(server, period)
	claimed := bytes.Replace(fromBob, bobUID[:], serverUID[:], 1)
	signed := len(good) - eccsi.SignatureSize

	reasons := []error{mikey.ErrSender, mikey.ErrSignature, mikey.ErrReceiver, mikey.ErrNoKeySet, mikey.ErrNoKMS}
	for name, c := range map[string]struct {
		raw  []byte
		want error
	}{
		"from Bob":             {fromBob, mikey.ErrSender},
		"a false claim":        {claimed, mikey.ErrSignature},
		"another signature":    {slices.Concat(good[:signed], fromBob[signed:]), mikey.ErrSignature},
		"another key ID":       {slices.Concat(good[:7], []byte{2}, good[8:]), mikey.ErrSignature},
		"a KMS of that name":   {must(newKMS("other", "").Seal(key, server, alice, today)), mikey.ErrSignature},
		"an unknown KMS":       {must(newKMS("seed", "kms.example.net").Seal(key, server, alice, today)), mikey.ErrNoKMS},
		"for Bob":              {must(kms.Seal(key, server, bob, today)), mikey.ErrReceiver},
		"the period before it": {must(kms.Seal(key, server, alice, today.Add(-time.Second))), mikey.ErrNoKeySet},
		"the period after it":  {must(kms.Seal(key, server, alice, today.Add(day))), mikey.ErrNoKeySet},
	} {
		got, err := ring.Open(parse(t, c.raw), server)
		for _, reason := range reasons {
			if errors.Is(err, reason) != errors.Is(c.want, reason) || got.Secret != nil {
				t.Errorf("%s: got %v, %v; want %v", name, got, err, c.want)
			}
		}
	}
	if _, err := ring.Open(parse(t, good), server); err != nil {
		t.Errorf("after the refusals: %v", err)
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	kms := newKMS("seed", "")
	ring, key := load(t, must(kms.WriteFiles(t.TempDir(), alice, today, 1))...), kms.Key(mikey.MuSiK, 42)
	for want, values := range map[string][]any{
		"MuSiK 6000002a":                         {key, &key},
		"keyring (certificates: 1, key sets: 1)": {ring, *ring},
	} {
		for _, value := range values {
			for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
				if got := fmt.Sprintf(verb, value); got != want {
					t.Errorf("%s gives %s, want %s", verb, got, want)
				}
			}
			var log strings.Builder
			slog.New(slog.NewJSONHandler(&log, nil)).Info("", "value", value)
			if !strings.Contains(log.String(), `"value":"`+want+`"}`) {
				t.Errorf("logged as %s", &log)
			}
		}
	}
	var copied []mikey.Key
	if err := json.Unmarshal(must(json.Marshal([]mikey.Key{key})), &copied); err != nil || copied[0].Secret != nil {
		t.Errorf("the secret went into JSON (%v)", err)
	}
}

func TestPurposeOf(t *testing.T) {
	for id, want := range map[uint32]string{0x0fffffff: "GMK", 0x50000000: "MSCCK", 0x6fffffff: "MuSiK", 0x70000000: "purpose 7"} {
		if got := mikey.PurposeOf(id).String(); got != want {
			t.Errorf("%08x is a %s, want %s", id, got, want)
		}
	}
}
