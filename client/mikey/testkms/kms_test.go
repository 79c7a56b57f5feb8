package testkms_test

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"strings"
	"testing"
	"time"

	"mcpttd/client/mikey"
	"mcpttd/client/mikey/testkms"
)

const server, user = "sip:mbms@mcx.example.org", "sip:alice@example.org"

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

// One KMS writes a user's key files, and another with the same seed sends a key
// that they open.
func Example() {
	dir := must(os.MkdirTemp("", "keys"))
	defer os.RemoveAll(dir)
	now := time.Now()
	files := must(must(testkms.New(testkms.Config{Seed: "bench"})).WriteFiles(dir, user, now, 2))

	kms := must(testkms.New(testkms.Config{Seed: "bench"}))
	raw := must(kms.Seal(kms.Key(mikey.MuSiK, 42), server, user, now))

	keyring := must(mikey.LoadKeyring(files))
	fmt.Println(keyring.Open(must(mikey.Parse(raw)), server))
	// Output: MuSiK 6000002a <nil>
}

func TestTheSeedDecidesEverything(t *testing.T) {
	at := time.Unix(1800000000, 0)
	output := func(seed string) [][]byte {
		kms := must(testkms.New(testkms.Config{Seed: seed}))
		key := kms.Key(mikey.MSCCK, 1)
		return [][]byte{kms.Init(), must(kms.KeyProv(user, at, 1)), key.Secret, must(kms.Seal(key, server, user, at))}
	}
	a, again, random, another := output("a"), output("a"), output(""), output("")
	for i := range a {
		if !bytes.Equal(a[i], again[i]) || bytes.Equal(random[i], another[i]) {
			t.Errorf("output %d does not follow from the seed", i)
		}
	}
}

func TestKeyFilesArePrivateAndSound(t *testing.T) {
	files := must(must(testkms.New(testkms.Config{})).WriteFiles(t.TempDir()+"/new", "sip:a&b<c>@example.org", time.Now(), 1))
	if mode := must(os.Stat(files[1])).Mode(); mode != 0o600 {
		t.Errorf("the key file has the mode %v", mode)
	}
	if err := must(mikey.LoadKeyring(files)).Verify(); err != nil {
		t.Error(err)
	}
}

func TestBadArgumentsAreRefused(t *testing.T) {
	kms, now := must(testkms.New(testkms.Config{})), time.Now()
	errorOf := func(_ any, err error) error { return err }
	seal := func(change func(*mikey.Key)) error {
		key := kms.Key(mikey.MuSiK, 1)
		change(&key)
		return errorOf(kms.Seal(key, server, user, now))
	}
	for want, err := range map[string]error{
		"key period -1s":    errorOf(testkms.New(testkms.Config{Period: -time.Second})),
		`"a b" is not`:      errorOf(testkms.New(testkms.Config{URI: "a b"})),
		"periods is 0":      errorOf(kms.KeyProv(user, now, 0)),
		`"" is not a URI`:   errorOf(kms.KeyProv("", now, 1)),
		"outside the range": errorOf(kms.Seal(kms.Key(mikey.MSCCK, 1), server, user, time.Time{})),
		"0 octets, not 16":  seal(func(k *mikey.Key) { k.Secret = nil }),
		"RAND":              seal(func(k *mikey.Key) { k.Rand = nil }),
		"CS-ID":             seal(func(k *mikey.Key) { k.CSID = 256 }),
		"256 groups":        seal(func(k *mikey.Key) { k.Groups = make([]string, 256) }),
		"parameters":        seal(func(k *mikey.Key) { k.Text = strings.Repeat("a", 1<<16) }),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}
