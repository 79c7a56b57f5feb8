package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/test/mikeyvectors"
)

const announcementXML = `<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"><announcement><TMGI>00000199F907</TMGI>` +
	`<QCI>65</QCI><mbms-service-areas>0100010002</mbms-service-areas></announcement></mcptt-mbms-usage-info>`

func fileWith(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDecodeExplains(t *testing.T) {
	path := fileWith(t, announcementXML)
	ctl(t, "decode", path).expect(t, 0, "announces mbms:00000199f907", "areas   1,2", "qci     65", "accepted")

	var got struct{ Bearers []api.Bearer }
	err := json.Unmarshal([]byte(ctl(t, "decode", path, "--json").stdout), &got)
	if err != nil || len(got.Bearers) != 1 || got.Bearers[0].ID.String() != "00000199f907" || len(got.Bearers[0].Areas) != 2 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestDecodeNamesTheCause(t *testing.T) {
	bad := fileWith(t, strings.Replace(announcementXML, "F907", "", 1))
	ctl(t, "decode", bad).expect(t, 1, "REFUSED with 400: usage-info: <TMGI>", bad+": refused with 400")
	ctl(t, "decode", "--json", bad).expect(t, 1, `"bearers": []`, `"status": 400`)
	ctl(t, "decode", fileWith(t, "hello")).expect(t, 1, "it is not a SIP message")
	ctl(t, "decode", bad+".missing").expect(t, 1, "no such file")
	ctl(t, "decode", bad, "--kms", bad+".missing").expect(t, 1, "input.missing")
	ctl(t, "decode", bad, "--show-keys").expect(t, 2, "--kms")
}

func TestDecodeEscapesOutsideText(t *testing.T) {
	escapes := strings.TrimSpace(hostile)
	path := fileWith(t, "SIP/2.0 400 "+escapes+"\r\nWarning: "+escapes+"\r\n\r\n")
	ctl(t, "decode", path).expect(t, 0, `Warning: \x1b[2J`)
	ctl(t, "decode", path, "--json").expect(t, 0, `\u009b`)
}

func TestDecodeOpensVendorKeys(t *testing.T) {
	for _, v := range mikeyvectors.All(t) {
		args := []string{"decode", "--kms", v.KeyFiles[0], fileWith(t, v.Text), "--kms", v.KeyFiles[1]}
		ctl(t, args...).expect(t, 2, "add --from")
		ctl(t, append(args, "--from", v.Receiver)...).expect(t, 1, "136")

		args = append(args, "--from", v.Sender, "--json")
		if r := ctl(t, args...); r.code != 0 || strings.Contains(r.stdout, hex.EncodeToString(v.Key)) {
			t.Errorf("%s without --show-keys: %+v", v.Name, r)
		}
		var got struct {
			ID        string `json:"key_id"`
			Key, Rand string
		}
		err := json.Unmarshal([]byte(ctl(t, append(args, "--show-keys")...).stdout), &got)
		if want := fmt.Sprintf("{%08x %x %x}", v.KeyID, v.Key, v.Rand); err != nil || fmt.Sprint(got) != want {
			t.Errorf("%s: got %v, %v, want %s", v.Name, got, err, want)
		}
	}
}
