// Package testkms is a key management server (KMS) for tests and the simulator.
// It issues the key files of any user, and seals and signs keys as any server.
//
// Whoever knows its seed has every key: it is not for operational use.
package testkms

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"mcpttd/client/internal/xmltree"
	"mcpttd/client/mikey/internal/derive"
	"mcpttd/client/mikey/internal/eccsi"
	"mcpttd/client/mikey/internal/sakke"
)

const (
	namespace  = "urn:3gpp:ns:mcsecKMSInterface:1.0"
	maxPeriods = 256 // as many key sets as a keyring holds
)

// Config describes a KMS. The zero Config is a valid one.
type Config struct {
	// Seed decides every secret, so that KMSs with the same Config give the same
	// files, keys and messages. If it is empty, a random one is taken.
	Seed string
	// URI names the KMS. The default is "kms.example.org".
	URI string
	// Period is the length of a key period, in whole seconds. The default is 30 days.
	Period time.Duration
}

// KMS is a key management server. It is safe for concurrent use.
type KMS struct {
	domain derive.Domain
	// secret derives a value from the seed, for one use of it.
	secret func(use string, context ...[]byte) [32]byte
	// The public key Z, encoded and not.
	z          []byte
	encryption *sakke.PublicKey
}

// New returns the KMS that c describes.
func New(c Config) (*KMS, error) {
	period := cmp.Or(c.Period, 30*24*time.Hour)
	if period < time.Second || period%time.Second != 0 {
		return nil, fmt.Errorf("the key period %v is not a positive number of seconds", period)
	}
	seed := []byte(cmp.Or(c.Seed, rand.Text()))
	k := &KMS{
		domain: derive.Domain{URI: cmp.Or(c.URI, "kms.example.org"), Period: uint64(period / time.Second)},
		secret: func(use string, context ...[]byte) [32]byte {
			mac := hmac.New(sha256.New, seed)
			mac.Write(append([]byte(use+"\x00"), bytes.Join(context, nil)...))
			return [32]byte(mac.Sum(nil))
		},
	}
	if err := checkURI(k.domain.URI); err != nil {
		return nil, err
	}
	k.z = k.encryptionMaster().PublicKey()
	var err error
	if k.encryption, err = sakke.ParsePublicKey(k.z); err != nil {
		return nil, fmt.Errorf("the KMS's public key is %w", err)
	}
	return k, nil
}

func (k *KMS) encryptionMaster() sakke.Master {
	z := k.secret("z")
	return z[:]
}

func (k *KMS) signingMaster() eccsi.Master { return k.secret("KSAK") }

func (k *KMS) signer(uid derive.UID) (*eccsi.Signer, error) {
	return k.signingMaster().Issue(uid[:], k.secret("v", uid[:]))
}

// checkURI refuses what would not come out of a key file as it went in.
func checkURI(uri string) error {
	unfit := func(r rune) bool { return r == ' ' || r == utf8.RuneError || !unicode.IsPrint(r) }
	if uri == "" || len(uri) > derive.MaxURI || strings.ContainsFunc(uri, unfit) {
		return fmt.Errorf("%.80q is not a URI of 1 to %d octets", uri, derive.MaxURI)
	}
	return nil
}

// periodAt returns the key period of a time that a MIKEY timestamp can hold.
func (k *KMS) periodAt(t time.Time) (uint64, error) {
	if seconds := t.Unix() + derive.NTPOffset; seconds < 1<<31 || seconds >= 3<<31 {
		return 0, fmt.Errorf("%s is outside the range of a MIKEY timestamp, 1968 to 2104", t.Format(time.RFC3339))
	}
	period, _ := k.domain.PeriodAt(t) // the offset is 0
	return period, nil
}

// Init returns the response to an init request: the KMS's certificate.
func (k *KMS) Init() []byte {
	return k.response("KmsInit", xmltree.E("KmsCertificate",
		xmltree.T("KmsUri", k.domain.URI),
		number("UserIdFormat", idSchemeUID),
		number("UserKeyPeriod", k.domain.Period),
		number("UserKeyOffset", k.domain.Offset),
		octets("PubEncKey", k.z),
		octets("PubAuthKey", k.signingMaster().PublicKey().Bytes()),
	).With("Version", "1.1.0").With("Role", "Root"))
}

// KeyProv returns the response to a key provisioning request: the key sets of
// user for a number of key periods, the first being that of the time from.
func (k *KMS) KeyProv(user string, from time.Time, periods int) ([]byte, error) {
	if periods < 1 || periods > maxPeriods {
		return nil, fmt.Errorf("the number of key periods is %d, not 1 to %d", periods, maxPeriods)
	}
	first, err := k.periodAt(from)
	if err = cmp.Or(err, checkURI(user)); err != nil {
		return nil, err
	}
	var sets []*xmltree.Node
	for period := first; len(sets) < periods; period++ {
		uid := k.domain.UID(user, period)
		signer, err := k.signer(uid)
		if err != nil {
			return nil, err
		}
		sets = append(sets, xmltree.E("KmsKeySet",
			xmltree.T("KmsUri", k.domain.URI),
			xmltree.T("UserUri", user),
			octets("UserID", uid[:]),
			number("KeyPeriodNo", period),
			octets("UserDecryptKey", k.encryptionMaster().Issue(uid[:])),
			octets("UserSigningKeySSK", signer.SSK[:]),
			octets("UserPubTokenPVT", signer.PVT),
		).With("Version", "1.1.0"))
	}
	return k.response("KmsKeyProv", sets...), nil
}

// WriteFiles writes [KMS.Init] to init.xml and [KMS.KeyProv] to keyprov.xml in
// dir, which it makes if need be, and returns their paths. Only their owner can
// read them. Each user needs a folder of their own.
func (k *KMS) WriteFiles(dir, user string, from time.Time, periods int) ([]string, error) {
	keyProv, err := k.KeyProv(user, from, periods)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	paths := []string{filepath.Join(dir, "init.xml"), filepath.Join(dir, "keyprov.xml")}
	for i, body := range [][]byte{k.Init(), keyProv} {
		if err := os.WriteFile(paths[i], body, 0o600); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

func (k *KMS) response(kind string, content ...*xmltree.Node) []byte {
	return xmltree.Marshal(xmltree.E("KmsResponse",
		xmltree.T("KmsUri", k.domain.URI),
		xmltree.E("KmsMessage", xmltree.E(kind, content...).With("Version", "1.0.0")),
	), namespace)
}

func number(name string, n uint64) *xmltree.Node {
	return xmltree.T(name, strconv.FormatUint(n, 10))
}

func octets(name string, value []byte) *xmltree.Node {
	return xmltree.T(name, fmt.Sprintf("%X", value))
}
