// Package mikeyvectors reads published MIKEY-SAKKE test data where it lies,
// beside the repository: the messages and keys of two vendors, and the values in
// the RFCs' appendices. A test that calls it is skipped without that data.
package mikeyvectors

import (
	"encoding/hex"
	"fmt"
	"html"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"mcpttd/test/testenv"
)

// Vector is a vendor's message, the means to open it, and what it holds.
type Vector struct {
	// Name is such as "Streamwide 1 GMK" or "Alea CSK".
	Name string
	// Text is the message as published: "mikey", a space, and base64.
	Text string
	// Sender and Receiver are URIs.
	Sender, Receiver string
	// KeyFiles are the paths of the receiver's init and key provisioning files,
	// in a temporary folder.
	KeyFiles []string

	// KeyID is the ID of the key. For a GMK it is the GMK-ID, not the GUK-ID
	// that the message's header has.
	KeyID     uint32
	Key, Rand []byte
}

// All returns every vendor message that comes with keys.
func All(t testing.TB) []Vector {
	t.Helper()
	return append(streamwide(t), alea(t)...)
}

// record holds named values, as published.
type record map[string]string

func streamwide(t testing.TB) []Vector {
	t.Helper()
	_, text, _ := strings.Cut(read(t, "data/mikey/streamwide-vectors.md"), "## MIKEYSAKKE-PAYLOAD")
	field := regexp.MustCompile(`(?m)^ +\* (.+?) *: *(.+?)\s*$`)
	test := regexp.MustCompile(`^Test (\d+): (\w+)`)

	var kms record
	users := map[string]record{}
	var vectors []Vector
	for _, section := range regexp.MustCompile(`(?m)^(\*|###) `).Split(text, -1) {
		r := record{}
		for _, match := range field.FindAllStringSubmatch(section, -1) {
			r[match[1]] = match[2]
		}
		switch title := test.FindStringSubmatch(section); {
		case r["KmsUri"] != "":
			kms = r
		case r["UserUri"] != "":
			users[r["UserUri"]] = r
		case title != nil:
			kind, receiver := title[2], r["Responder URI"]
			vectors = append(vectors, Vector{
				Name: "Streamwide " + title[1] + " " + kind, Text: r["I-MESSAGE"],
				Sender: r["Initiator URI"], Receiver: receiver, KeyFiles: writeFiles(t, kms, users[receiver]),
				KeyID: keyID(t, r[kind+"-ID"]), Key: unhex(t, r[kind]), Rand: unhex(t, r[kind+"-RAND"]),
			})
		}
	}
	return vectors
}

func alea(t testing.TB) []Vector {
	t.Helper()
	r := record{}
	for line := range strings.Lines(read(t, "data/mikey/alea-vectors.tsv")) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "\t")
		r[name] = value
	}
	kms := record{
		"KmsUri": r["kms_uri"], "UserIdFormat": r["init_format"], "UserKeyPeriod": r["user_key_period"],
		"UserKeyOffset": r["user_key_offset"], "PubEncKey": r["init_z"], "PubAuthKey": r["init_kpak"],
	}
	vector := func(kind, from, to string) Vector {
		user := record{
			"UserUri": r[to+"_uri"], "UserID": r[to+"_id"],
			"KeyPeriodNo": r["key_period_no"], "UserDecryptKey": r[to+"_decryptkey"],
		}
		return Vector{
			Name: "Alea " + strings.ToUpper(kind), Text: r["imsg_"+kind],
			Sender: r[from+"_uri"], Receiver: r[to+"_uri"], KeyFiles: writeFiles(t, kms, user),
			KeyID: keyID(t, r[kind+"_id_expected"]), Key: unhex(t, r[kind+"_expected"]), Rand: unhex(t, r[kind+"_rand_expected"]),
		}
	}
	return []Vector{vector("gmk", "gms", "alice"), vector("csk", "alice", "gms2")}
}

// writeFiles puts a certificate and a key set into the responses of a KMS.
func writeFiles(t testing.TB, kms, user record) []string {
	t.Helper()
	dir := t.TempDir()
	write := func(file, message, element, content string) string {
		path := filepath.Join(dir, file)
		body := fmt.Sprintf(`<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0"><KmsMessage><%[1]s><%[2]s>
%[3]s</%[2]s></%[1]s></KmsMessage></KmsResponse>`, message, element, content)
		if err := os.WriteFile(path, []byte(body), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	return []string{
		write("init.xml", "KmsInit", "KmsCertificate",
			kms.elements("KmsUri", "UserIdFormat", "UserKeyPeriod", "UserKeyOffset", "PubEncKey", "PubAuthKey")),
		write("keyprov.xml", "KmsKeyProv", "KmsKeySet",
			kms.elements("KmsUri")+user.elements("UserUri", "UserID", "KeyPeriodNo", "UserDecryptKey")),
	}
}

func (r record) elements(names ...string) string {
	var out strings.Builder
	for _, name := range names {
		fmt.Fprintf(&out, "<%s>%s</%[1]s>\n", name, html.EscapeString(r[name]))
	}
	return out.String()
}

// Appendix returns a function that looks up a hexadecimal value by its name in
// appendix A of an RFC. Where the appendix shows the working too, the function
// returns the result.
func Appendix(t testing.TB, rfc int) func(name string) []byte {
	t.Helper()
	text := read(t, fmt.Sprintf("spec/rfc/rfc%d.txt", rfc))
	_, text, _ = strings.Cut(text, "\nAppendix A.")
	return func(name string) []byte {
		t.Helper()
		value := regexp.MustCompile(`(?ms)^ +` + regexp.QuoteMeta(name) + ` +(?::?=.*?)??:?= (?:0x)?((?:\s*[0-9A-F]{2,8}\b)+)`)
		match := value.FindStringSubmatch(text)
		if match == nil {
			t.Fatalf("RFC %d has no value %s in its appendix", rfc, name)
		}
		digits := strings.Join(strings.Fields(match[1]), "")
		return unhex(t, strings.Repeat("0", len(digits)%2)+digits)
	}
}

func read(t testing.TB, name string) string {
	t.Helper()
	text, err := os.ReadFile(testenv.Shared(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	octets, err := hex.DecodeString(text)
	if err != nil || len(octets) == 0 {
		t.Fatalf("the published value %q is not hexadecimal", text)
	}
	return octets
}

func keyID(t testing.TB, text string) uint32 {
	t.Helper()
	id, err := strconv.ParseUint(text, 16, 32)
	if err != nil {
		t.Fatal(err)
	}
	return uint32(id)
}
