package testenv

import (
	"bytes"
	"os/exec"
	"testing"
)

// ValidXML fails the test unless xmllint finds a document valid against one of
// the 3GPP schemas, such as "mcptt-info.xsd".
func ValidXML(t testing.TB, schema string, document []byte) {
	t.Helper()
	xmllint := exec.Command(Peer(t, "xmllint"), "--noout", "--nonet", "--schema", Shared(t, "schemas/"+schema), "-")
	xmllint.Stdin = bytes.NewReader(document)
	if out, err := xmllint.CombinedOutput(); err != nil {
		t.Errorf("xmllint: %v\n%s\n%s", err, out, document)
	}
}
