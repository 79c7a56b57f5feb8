package packaging

import (
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"mcpttd/test/testenv"
)

func TestSampleFirewallLetsInWhatTheDaemonNeeds(t *testing.T) {
	testenv.Peer(t, "nft")
	if !testenv.InNamespace(t) {
		return
	}
	testenv.IP(t, "link set lo multicast on", "route add 224.0.0.0/4 dev lo")
	folder := t.TempDir()
	write(t, folder+"/firewall.nft", strings.Replace(read(t, "firewall.nft"), `"wwan0"`, `"lo"`, 1))
	write(t, folder+"/empty.nft", "table inet filter {\n}\n")
	write(t, folder+"/host.nft", `table inet filter {
		chain input {
			type filter hook input priority 0; policy drop
			include "`+folder+`/firewall.nft"
		}
	}`)
	if output, ok := try(t, "nft", "-f", folder+"/empty.nft"); !ok {
		t.Skipf("this kernel has no nftables: %s", output)
	}
	run(t, "nft", "-f", folder+"/host.nft")

	for address, want := range map[string]bool{
		"239.192.0.1:50115": true, "127.0.0.1:5060": true, "127.0.0.1:30000": true, "127.0.0.1:39999": true, "127.0.0.1:40000": false,
	} {
		if got := arrives(t, address, want); got != want {
			t.Errorf("a datagram to %s: arrives is %v", address, got)
		}
	}
}

// arrives sends a datagram to itself, and waits long for one that is expected.
func arrives(t *testing.T, address string, expected bool) bool {
	t.Helper()
	conn, err := net.ListenPacket("udp4", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	to, _ := net.ResolveUDPAddr("udp4", address) // it has just been listened on
	if to.IP.IsMulticast() {
		err = ipv4.NewPacketConn(conn).JoinGroup(nil, to)
	}
	if err == nil {
		_, err = conn.WriteTo([]byte("x"), to)
	}
	patience := 100 * time.Millisecond
	if expected {
		patience = testenv.Patience
	}
	if err == nil {
		err = conn.SetReadDeadline(time.Now().Add(patience))
	}
	if err != nil {
		t.Fatal(err)
	}
	_, _, err = conn.ReadFrom(make([]byte, 1))
	return err == nil
}
