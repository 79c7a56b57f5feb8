package rohc

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"mcpttd/test/rohccaptures"
)

var thorough = flag.Bool("thorough", false, "lose runs of up to 270 frames at every place, and many more random subsets")

// A capture is a conversation compressed by the ROHC library, and its source.
type capture struct {
	name      string
	maxCID    int
	checksums bool

	frames, packets [][]byte
	times           []time.Time
}

func eachCapture(t *testing.T, test func(*testing.T, *capture)) {
	for _, c := range []capture{
		{name: "ipv4-cid15", maxCID: 15, checksums: true},
		{name: "ipv4-cid15-profile0", maxCID: 15, checksums: true},
		{name: "ipv4-cid15-zero-id-no-checksum", maxCID: 15},
		{name: "ipv4-cid200-random-id", maxCID: 200, checksums: true},
		{name: "ipv6-cid200", maxCID: 200, checksums: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			const ethernetLen = 14
			c.frames, c.times = rohccaptures.Frames(t, c.name)
			for i, frame := range c.frames {
				c.frames[i] = frame[ethernetLen:]
			}
			c.packets = rohccaptures.Source(t, c.name)
			if len(c.frames) == 0 || len(c.frames) != len(c.packets) {
				t.Fatalf("%d frames for %d packets", len(c.frames), len(c.packets))
			}
			test(t, &c)
		})
	}
}

// An outcome lists, by number, the frames that arrived and did not give their packet.
type outcome struct {
	arrived        int
	dropped, wrong []int
	garbled        []int // wrong in addresses, ports, SSRC or payload, not just in counters
}

func (c *capture) play(t *testing.T, timed bool, lost func(frame int) bool) outcome {
	d := decompressor(t, c.maxCID)
	var o outcome
	buffer := make([]byte, 0, 1500)
	for i, frame := range c.frames {
		if lost(i) {
			continue
		}
		now := c.times[0]
		if timed {
			now = c.times[i]
		}
		o.arrived++
		if packet, err := d.Decompress(buffer, frame, now); err != nil {
			o.dropped = append(o.dropped, i)
		} else if !bytes.Equal(packet, c.packets[i]) {
			o.wrong = append(o.wrong, i)
			const addresses, sn, ssrc = 12, ipv4Len + udpLen + 2, ipv4Len + udpLen + 8
			if !bytes.Equal(packet[addresses:sn], c.packets[i][addresses:sn]) || !bytes.Equal(packet[ssrc:], c.packets[i][ssrc:]) {
				o.garbled = append(o.garbled, i)
			}
		}
	}
	return o
}

func eachPace(t *testing.T, test func(t *testing.T, c *capture, timed bool)) {
	eachCapture(t, func(t *testing.T, c *capture) {
		t.Run("timed", func(t *testing.T) { test(t, c, true) })
		t.Run("at once", func(t *testing.T) { test(t, c, false) })
	})
}

func TestCapturesDecompressToTheirSource(t *testing.T) {
	eachPace(t, func(t *testing.T, c *capture, timed bool) {
		if o := c.play(t, timed, func(int) bool { return false }); len(o.dropped)+len(o.wrong) > 0 {
			t.Errorf("dropped %v, wrong %v", o.dropped, o.wrong)
		}
	})
}

// hiddenGap reports whether frame i comes after a gap that the frames
// cannot show: one after which the four bits of RTP
// sequence number in a UO-0 packet look as they would with little or no loss.
func (c *capture) hiddenGap(i int, lost func(int) bool) bool {
	const rtp = ipv4Len + udpLen
	later := c.packets[i]
	for j := i - 1; j >= 0; j-- {
		earlier := c.packets[j]
		if lost(j) || !bytes.Equal(earlier[rtp+8:rtp+12], later[rtp+8:rtp+12]) {
			continue
		}
		step := binary.BigEndian.Uint16(later[rtp+2:]) - binary.BigEndian.Uint16(earlier[rtp+2:])
		if step > 16 && (step-1)%16 < safeStep {
			return true
		}
		later = earlier
	}
	return false
}

// checkLoss allows no wrong packet, but for what no decompressor can avoid: wrong
// counters after a hidden gap, in a flow without checksums or arrival times.
func (c *capture) checkLoss(t *testing.T, timed bool, name string, lost func(int) bool) outcome {
	t.Helper()
	o := c.play(t, timed, lost)
	if len(o.garbled) > 0 {
		t.Fatalf("%s: frames %v gave wrong packets", name, o.garbled)
	}
	for _, i := range o.wrong {
		if timed || c.checksums || !c.hiddenGap(i, lost) {
			t.Fatalf("%s: frame %d gave a wrong packet", name, i)
		}
	}
	return o
}

func TestLostRunsGiveNoWrongPacket(t *testing.T) {
	lengths := []int{3, 4, 16, 40, 65}
	if *thorough {
		lengths = nil
		for n := 1; n <= 270; n++ {
			lengths = append(lengths, n)
		}
	}
	eachPace(t, func(t *testing.T, c *capture, timed bool) {
		stride := 1
		if c.checksums && !*thorough {
			stride = 7 // the flow without checksums is the hard case
		}
		for _, n := range lengths {
			for start := 0; start+n <= len(c.frames); start += stride {
				name := fmt.Sprintf("%d frames lost from %d", n, start)
				o := c.checkLoss(t, timed, name, func(i int) bool { return start <= i && i < start+n })
				for _, i := range o.dropped {
					// A short run costs no more audio, and a refresh ends every doubt.
					if c.isAudio(i) && (n < safeStep || c.refreshed(start+n, i)) {
						t.Fatalf("%s: frame %d was dropped", name, i)
					}
				}
			}
		}
	})
}

func (c *capture) isAudio(i int) bool {
	const payloadType = 99
	at := ipv4Len + udpLen + 1
	if c.packets[i][0]>>4 == 6 {
		at += ipv6Len - ipv4Len
	}
	return c.packets[i][at]&0x7f == payloadType
}

// refreshed reports whether the context of frame i has had an IR packet since frame from.
func (c *capture) refreshed(from, i int) bool {
	want, _ := open(c.frames[i], uint16(c.maxCID))
	for ; from <= i; from++ {
		if e, _ := open(c.frames[from], uint16(c.maxCID)); e.cid == want.cid && e.first&^1 == typeIR {
			return true
		}
	}
	return false
}

func TestRandomLossGivesNoWrongPacket(t *testing.T) {
	seeds := uint64(20)
	if *thorough {
		seeds = 2000
	}
	eachPace(t, func(t *testing.T, c *capture, timed bool) {
		for _, rate := range []float64{0.05, 0.2, 0.5, 0.8, 0.95} {
			for seed := range seeds {
				random := rand.New(rand.NewPCG(seed, 1))
				lost := make([]bool, len(c.frames))
				for i := range lost {
					lost[i] = random.Float64() < rate
				}
				name := fmt.Sprintf("rate %v, seed %d", rate, seed)
				o := c.checkLoss(t, timed, name, func(i int) bool { return lost[i] })
				if rate == 0.05 && len(o.dropped) > o.arrived/3 {
					t.Fatalf("%s: %d of %d frames were dropped", name, len(o.dropped), o.arrived)
				}
			}
		}
	})
}

func decompressor(t testing.TB, maxCID int) *Decompressor {
	t.Helper()
	d, err := NewDecompressor(maxCID)
	if err != nil {
		t.Fatal(err)
	}
	return d
}
