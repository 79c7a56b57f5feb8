package decode_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mcpttd/cmd/mcpttctl/internal/decode"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/testenv"
)

const answer = "SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nCSeq: 1 MESSAGE\r\nContent-Length: 0\r\n\r\n"

var (
	mapPacket = must(mapGroup.Marshal(subchannel.Published))
	exchange  = []string{"1× MESSAGE sip:alice@mcx.example", "1× 200 OK, to 1 MESSAGE"}
)

// logs returns a request and its answer as programs log them.
func logs(request string) map[string]string {
	each := func(entry func(string) string) string { return entry(request) + entry(answer) }
	around := func(format string) string {
		return each(func(m string) string { return fmt.Sprintf(format, m) })
	}
	n := 95
	numbered := func(format string) string {
		return each(func(m string) (all string) {
			for line := range strings.Lines(strings.ReplaceAll(m, "\r", "")) {
				n++
				all += fmt.Sprintf(format, n, line)
			}
			return all
		})
	}
	return map[string]string{
		"SIPp":     around("----------------------------------------------- 2026-01-01 00:00:00.000000\nUDP message received [9] bytes :\n\n%s\n"),
		"sngrep":   around("2026/01/01 00:00:00.000000 192.0.2.1:5070 -> 192.0.2.2:5060\n%s\n\n"),
		"Asterisk": around("<--- Received SIP request (9 bytes) from UDP:192.0.2.1:5070 --->\n%s\n<------------->\n"),
		"PJSIP":    around("00:00:00.000 pjsua_core.c  .RX 9 bytes Request msg MESSAGE/cseq=1 from UDP 192.0.2.1:5070:\n%s\n--end msg--\n"),
		"Kamailio": around(" 1(20) INFO: <script>: got [%s]\n"),
		"colours":  around("\x1b[32m00:00:00 received\x1b[0m\n\x1b[1m%s\x1b[0m\n"),
		"JSON":     each(func(m string) string { return `{"level":"debug","sip":` + asJSON(m) + "}\n" }),
		"syslog": each(func(m string) string {
			return "Jan  1 00:00:00 host sip: " + strings.ReplaceAll(m, "\r\n", "#015#012") + "\n"
		}),
		"ngrep": each(func(m string) string {
			return "#\nU 192.0.2.1:5070 -> 192.0.2.2:5060 #1\n" + strings.ReplaceAll(m, "\r", ".") + "\n"
		}),
		"less":             strings.ReplaceAll(request+answer, "\r", "^M"),
		"journal":          numbered("Jan 01 00:00:00.%03d host kamailio[20]: %s"),
		"cat -n":           numbered("%6d\t%s"),
		"first line flush": strings.TrimSpace(prefixed("    ", request)) + "\n\nand we answer:\n\n" + prefixed("  ", answer),
		"run together":     strings.ReplaceAll(request+answer, "\r", ""),
		"title after":      request + "and the answer:\r\n" + answer,
	}
}

func TestLogsReadAsTheirMessages(t *testing.T) {
	good := announcement(nil)
	for name, log := range logs(good) {
		for form, file := range saved(log) {
			if form != "as it is" && form != "UTF-16LE" && form != "LF" {
				continue
			}
			got := read(t, file, decode.Options{})
			if !slices.Equal(timeline(got), exchange) || got.Error != "" || asJSON(got.Bearers) != announced || len(got.Items[0].Details) != 2 {
				t.Errorf("%s, %s: got %s", name, form, asJSON(got))
			}
		}
	}
	for name, log := range logs(strings.Replace(good, "99f907", "99f9zz", 1)) {
		if got := read(t, log, decode.Options{}); !strings.HasPrefix(got.Error, "line ") || !strings.Contains(got.Error, "refused with 400: usage-info: <TMGI>") {
			t.Errorf("%s, with a fault: got %q", name, got.Error)
		}
	}
}

func TestWhatALogHasDamagedIsNotCalledRefused(t *testing.T) {
	good := announcement(nil)
	start, _, _ := strings.Cut(good, "P-Asserted-Service")
	dots := "--part\r\nContent-Type: application/mikey\r\n\r\n....P..\r\n--part--"
	for want, request := range map[string]string{
		"Content-Length is":  good[:len(good)-300] + "\r\n",
		"ends its headers":   start + "[...]\r\n",
		"binary MIKEY part ": strings.Replace(good, "--part--", dots, 1),
	} {
		got := read(t, logs(request)["sngrep"], decode.Options{})
		if !strings.Contains(got.Error, "line 2: the message cannot be read as it was saved") || !strings.Contains(got.Error, want) || got.Items[0].Status != 0 {
			t.Errorf("got %s, want %q", asJSON(got), want)
		}
	}
	tidied := prefixed("  ", strings.ReplaceAll(good, "><", ">\r\n    <"))
	if got := read(t, tidied, decode.Options{}); got.Error != "" || asJSON(got.Bearers) != announced || !strings.Contains(asJSON(got.Items), "read as it stands") {
		t.Errorf("with its XML laid out: got %s", asJSON(got))
	}
}

// convert returns what a program prints when it is given a file.
func convert(t *testing.T, content, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(testenv.Peer(t, program), args...)
	cmd.Stdin = strings.NewReader(content)
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v", cmd, err)
	}
	return string(output)
}

// An announcement is longer than most packets, so the real programs show it in pieces.
func TestOutputOfTcpdumpAndTshark(t *testing.T) {
	request, reply := announcement(nil), udp(client4, server4, []byte(answer))
	overTCP := pcap(ethernet, slices.Concat(tcp(server4, client4, request, 300), tcp(client4, server4, answer, 300)))
	captures := map[string]string{
		"TCP":            overTCP,
		"TCP on IPv6":    pcap(ethernet, slices.Concat(tcp(server6, client6, request, 300), reply)),
		"fragments":      pcap(ethernet, slices.Concat(udp(server4, client4, []byte(request)), reply)),
		"IPv6 fragments": pcap(ethernet, slices.Concat(udp(server6, client6, []byte(request)), reply)),
	}
	check := func(t *testing.T, name, output string) {
		t.Helper()
		got := read(t, output, decode.Options{})
		if diff := cmp.Diff(exchange, timeline(got)); diff != "" || got.Error != "" || asJSON(got.Bearers) != announced {
			t.Errorf("%s: %s\n%s", name, got.Error, diff)
		}
	}
	t.Run("tcpdump", func(t *testing.T) {
		for name, capture := range captures {
			for _, flags := range []string{"-A", "-Aq", "-Atttt", "-At", "-Av", "-x", "-XX"} {
				check(t, name+" "+flags, convert(t, capture, "tcpdump", "-n", flags, "-r", "-"))
			}
		}
	})
	t.Run("tshark", func(t *testing.T) {
		for _, form := range []string{"ascii", "raw"} {
			check(t, form, convert(t, overTCP, "tshark", "-nq", "-z", "follow,tcp,"+form+",0", "-r", "-"))
		}
		check(t, "-x", convert(t, overTCP, "tshark", "-n", "-x", "--hexdump", "frames", "-r", "-"))
		check(t, "exported", convert(t, overTCP, "tshark", "-n", "-U", "OSI layer 7", "-w", "-", "-r", "-"))
	})
}

func hexForms(packet []byte) map[string]string {
	stream := hex.EncodeToString(packet)
	var wrapped, array string
	for line := range slices.Chunk(packet, 10) {
		wrapped += fmt.Sprintf("%x\n", line)
		array += "\t" + strings.ReplaceAll(fmt.Sprintf("% #x", line), " ", ", ") + ",\n"
	}
	return map[string]string{
		"binary":      string(packet),
		"stream":      stream + "\n",
		"upper case":  "0x" + strings.ToUpper(stream),
		"spaces":      fmt.Sprintf("% x", packet),
		"colons":      strings.ReplaceAll(fmt.Sprintf("% x", packet), " ", ":"),
		"escapes":     `"\x` + strings.ReplaceAll(fmt.Sprintf("% x", packet), " ", `\x`) + `"`,
		"wrapped":     wrapped,
		"array":       "static const unsigned char packet[] = {\n" + array + "};\n",
		"annotated":   "# from the lab\n" + stream[:24] + "  header\n" + stream[24:] + "  fields\n",
		"logged":      "00:00:01 mbms: sent payload=" + stream + " ttl=1\n",
		"hexdump -C":  hex.Dump(packet),
		"IP packet":   hex.EncodeToString(udp(server4, general, packet)[0]),
		"whole frame": hex.Dump(ethernet.frame(udp(server4, general, packet)[0])),
		"saved frame": string(ethernet.frame(udp(server4, general, packet)[0])),
	}
}

func TestPacketInHexOrBinary(t *testing.T) {
	forms := hexForms(mapPacket)
	forms["od"] = convert(t, string(mapPacket), "od", "-v", "-Ax", "-tx1z")
	forms["od -x"] = convert(t, string(mapPacket), "od", "-v", "-x", "--endian=little")
	for name, file := range forms {
		got, err := decode.Read(strings.NewReader(file), decode.Options{})
		if err != nil || got.Error != "" || !slices.Equal(timeline(got), []string{"1× " + mapLine}) {
			t.Errorf("%s: got %s, %v", name, asJSON(got), err)
		}
	}
	if got := read(t, hex.Dump([]byte(announcement(nil))), decode.Options{}); asJSON(got.Bearers) != announced {
		t.Errorf("SIP in hex: got %s", asJSON(got))
	}
	if got := read(t, hex.EncodeToString(mapPacket[:40]), decode.Options{}); !strings.Contains(got.Error, "longer than its datagram") {
		t.Errorf("a Map that is cut short: got %s", asJSON(got))
	}
}

func TestWhatCannotBeReadIsNamed(t *testing.T) {
	for want, file := range map[string]string{
		"unpack it":               "PK\x03\x04....",
		"editcap":                 "snoop\x00\x00\x00",
		"Wireshark's description": "Session Initiation Protocol\n    Request-Line: MESSAGE sip:a@x SIP/2.0\n        Method: MESSAGE\n",
		"SIPp scenario":           "<scenario name=\"a\"><send><![CDATA[\n  MESSAGE sip:[service]@[remote_ip] SIP/2.0\n  Via: x\n]]></send></scenario>",
		"--kms":                   "<KmsResponse/>",
		"<html> is not":           "<html/>",
		"tcpdump -w":              "00:00:00.000000 IP 192.0.2.1.5060 > 192.0.2.2.5060: SIP: MESSAGE sip:a@x SIP/2.0\n",
		"no request line":         "Via: SIP/2.0/UDP 192.0.2.1\n",
		"odd number":              hex.EncodeToString(mapPacket) + "0",
		"with -v":                 "00000000  80 cc 00 20 00 00 00 00\n*\n",
	} {
		if _, err := decode.Read(strings.NewReader(file), decode.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOutsideFilesAsSaved(t *testing.T) {
	for _, path := range must(filepath.Glob(testenv.Shared(t, "data/as-saved") + "/*")) {
		got, err := decode.Read(bytes.NewReader(must(os.ReadFile(path))), decode.Options{})
		if err != nil || got.Error != "" || !slices.ContainsFunc(got.Items, func(item *decode.Item) bool {
			return len(item.Bearers) == 1 && item.Bearers[0].ID.String() == "00000199f907" || strings.Contains(item.Summary, " on mbms:00000199f907")
		}) {
			t.Errorf("%s: got %s, %v", filepath.Base(path), asJSON(got), err)
		}
	}
}
