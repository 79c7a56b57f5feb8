package hostport

import (
	"net"
	"strconv"
	"testing"
)

var addresses = []struct {
	text, host string // no host: refused
	port       uint16
}{
	{"pcscf.example.org", "pcscf.example.org", 0},
	{"pcscf.example.org:5070", "pcscf.example.org", 5070},
	{"192.0.2.1", "192.0.2.1", 0},
	{"2001:db8::1", "2001:db8::1", 0},
	{"[2001:db8::1]", "2001:db8::1", 0},
	{"[2001:db8::1]:5061", "2001:db8::1", 5061},
	{text: ""}, {text: ":5060"}, {text: "host:"}, {text: "host:0"}, {text: "host:65536"}, {text: "sip:host"},
	{text: "192.0.2.256"}, {text: "0.0.0.0:5060"}, {text: "239.0.0.1"}, {text: "two words"}, {text: "[2001:db8::1"},
}

func TestSplit(t *testing.T) {
	for _, a := range addresses {
		if host, port, err := Split(a.text); host != a.host || port != a.port || (err == nil) != (a.host != "") {
			t.Errorf("Split(%q) = %q, %d, %v; want %q, %d", a.text, host, port, err, a.host, a.port)
		}
	}
}

func FuzzSplit(f *testing.F) {
	for _, a := range addresses {
		f.Add(a.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		host, port, err := Split(text)
		if err != nil || port == 0 {
			return
		}
		if again, samePort, err := Split(net.JoinHostPort(host, strconv.Itoa(int(port)))); again != host || samePort != port {
			t.Errorf("%q was read as %q, %d, and that as %q, %d, %v", text, host, port, again, samePort, err)
		}
	})
}
