package mikey

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"mcpttd/client/internal/xmltree"
	"mcpttd/client/mikey/internal/derive"
	"mcpttd/client/mikey/internal/eccsi"
	"mcpttd/client/mikey/internal/sakke"
)

// fields reads the children of an element and keeps the first fault. A fault
// never quotes a value, which might be a secret.
type fields struct {
	node *xmltree.Node
	err  error
}

func (f *fields) certificate(path string) *certificate {
	f.checkNotRevoked()
	c := &certificate{
		Domain:         derive.Domain{URI: f.uri("KmsUri"), Period: f.number("UserKeyPeriod"), Offset: f.number("UserKeyOffset")},
		path:           path,
		encryption:     octetField(f, "PubEncKey", sakke.ParsePublicKey),
		authentication: octetField(f, "PubAuthKey", eccsi.ParsePublicKey),
	}
	if c.Period == 0 {
		f.fail("UserKeyPeriod", "is 0")
	}
	if f.number("UserIdFormat") != idSchemeUID {
		f.fail("UserIdFormat", "is not 2")
	}
	return c
}

func (f *fields) keySet(path string) *keySet {
	f.checkNotRevoked()
	return &keySet{
		path: path, kmsURI: f.uri("KmsUri"), user: f.uri("UserUri"), period: f.number("KeyPeriodNo"),
		uid:    octetField(f, "UserID", parseUID),
		secret: octetField(f, "UserDecryptKey", sakke.ParseReceiverKey),
	}
}

func parseUID(octets []byte) (uid derive.UID, err error) {
	if len(octets) != len(uid) {
		return uid, fmt.Errorf("not %d octets long", len(uid))
	}
	return derive.UID(octets), nil
}

func (f *fields) fail(name, fault string) {
	if f.err == nil {
		f.err = fmt.Errorf("%s: %s %s", f.node.Name, name, fault)
	}
}

func (f *fields) checkNotRevoked() {
	if child := f.node.Child("Revoked"); child != nil {
		if revoked, err := xmltree.ParseBool(child.Text); revoked || err != nil {
			f.fail("Revoked", "is not false")
		}
	}
}

func (f *fields) text(name string) string {
	switch child := f.node.Child(name); {
	case child != nil && len(child.Children) > 0:
		f.fail(name, "holds elements: a key that is wrapped in a transport key must be unwrapped first")
	case child == nil || child.Text == "":
		f.fail(name, "is missing")
	default:
		return child.Text
	}
	return ""
}

func (f *fields) uri(name string) string {
	text := f.text(name)
	if len(text) > derive.MaxURI {
		f.fail(name, fmt.Sprintf("is longer than %d octets", derive.MaxURI))
	}
	return text
}

func (f *fields) number(name string) uint64 {
	n, err := strconv.ParseUint(f.text(name), 10, numberBits)
	if err != nil {
		f.fail(name, fmt.Sprintf("is not a whole number below 2^%d", numberBits))
	}
	return n
}

// octetField reads hexadecimal, or the base64 that some KMSs write.
// No value is valid both ways, since each field has one length.
func octetField[T any](f *fields, name string, parse func([]byte) (T, error)) T {
	text := strings.Join(strings.Fields(f.text(name)), "")
	if octets, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "=")); err == nil {
		defer clear(octets)
		if value, err := parse(octets); err == nil {
			return value
		}
	}
	octets, err := hex.DecodeString(text)
	if err != nil {
		f.fail(name, "is not hexadecimal, nor base64 of a valid value")
	}
	defer clear(octets)
	value, err := parse(octets)
	if err != nil {
		f.fail(name, "is "+err.Error())
	}
	return value
}
