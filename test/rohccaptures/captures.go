// Package rohccaptures reads the outside captures of ROHC where they lie, beside
// the repository: each has the frames of a compressor and the packets that it
// was given.
package rohccaptures

import (
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"mcpttd/test/testenv"
)

// Frames returns the Ethernet frames of a capture such as "ipv4-cid15", and when
// each was sent.
func Frames(t testing.TB, name string) (frames [][]byte, times []time.Time) {
	t.Helper()
	return read(t, name+".rohc.pcap")
}

// Source returns the IP packets that the frames of a capture stand for.
func Source(t testing.TB, name string) [][]byte {
	t.Helper()
	packets, _ := read(t, name+".source.pcap")
	return packets
}

func read(t testing.TB, name string) (records [][]byte, times []time.Time) {
	t.Helper()
	file, err := os.Open(testenv.Shared(t, "data/rohc/"+name))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	reader, err := pcapgo.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	for {
		record, info, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return records, times
		}
		if err != nil {
			t.Fatal(err)
		}
		records, times = append(records, record), append(times, info.Timestamp)
	}
}
