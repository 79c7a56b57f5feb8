package subchannel

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
)

const (
	report = "80c90001 11223344 "
	idle   = "85cc0003 11223344 4d435054 0802 0002 "
	// Eight octets of ciphertext and a tag, after the header of idle.
	sealed = "85cc0003 11223344 c80c9bd2 d5a5fd25 01020304 05060708 090a0b0c 0d0e0f10 "
)

func TestDemultiplexing(t *testing.T) {
	for name, test := range map[string]struct {
		octets               string
		rtp, rtcp, protected bool
	}{
		"nothing":             {},
		"RTP":                 {octets: "80610001 00000140 11223344", rtp: true},
		"RTP with the marker": {octets: "80e10001 00000140 11223344 aa", rtp: true},
		"CSRC and extension":  {octets: "91610001 00000140 11223344 55667788 bede0001 00000000", rtp: true},
		"CSRC missing":        {octets: "81610001 00000140 11223344"},
		"extension missing":   {octets: "90610001 00000140 11223344"},
		"extension cut":       {octets: "90610001 00000140 11223344 bede0001"},
		"version 1":           {octets: "40610001 00000140 11223344"},
		"report":              {octets: report, rtcp: true},
		"floor":               {octets: idle, rtcp: true},
		"floor, then rubbish": {octets: idle + strings.Repeat("ff", 24), rtcp: true},
		"SRTCP":               {octets: sealed + "80000002 67ce42c8", rtcp: true, protected: true},
		"SRTCP, no MKI":       {octets: sealed + "80000002", rtcp: true, protected: true},
		"SRTCP, long MKI":     {octets: sealed + "80000002 0df9bc39 06a12aea", rtcp: true, protected: true},
		"no E flag":           {octets: sealed + "00000002 67ce42c8", rtcp: true},
	} {
		d := octets(test.octets)
		if IsRTP(d) != test.rtp || IsRTCP(d) != test.rtcp || LooksProtected(d) != test.protected {
			t.Errorf("%s: RTP %v, RTCP %v, protected %v", name, IsRTP(d), IsRTCP(d), LooksProtected(d))
		}
	}
}

func classes(datagram []byte) (list []Class, err error) {
	for len(datagram) > 0 {
		var packet []byte
		if packet, datagram, err = Next(datagram); err != nil {
			return list, err
		}
		list = append(list, Classify(packet))
	}
	return list, nil
}

func TestSplittingADatagram(t *testing.T) {
	const whole = report + idle + "83cc0001 4d434d43" + "80cc0002 11223344 4d434e43" + "80cc0002 11223344 41424344" + "80cc0001 4d434d43"
	want := []Class{Other, FloorControl, SubchannelControl, Notification, Other, Other}
	for end, wantErr := range map[string]error{"": nil, "000000": nil, "85cc0003 11223344": errCut, "ffffffff": errNotRTCP} {
		if got, err := classes(octets(whole + end)); !slices.Equal(got, want) || !errors.Is(err, wantErr) {
			t.Errorf("before %q: got %v, %v", end, got, err)
		}
	}
}

func TestFloorMessages(t *testing.T) {
	taken := FloorMessage{Kind: FloorTaken, AckRequired: true, SSRC: ssrc, Talker: "sip:b@x", Sequence: 1}
	for _, test := range []struct {
		message  FloorMessage
		octets   string
		readOnly bool
	}{
		{FloorMessage{Kind: FloorIdle, SSRC: ssrc, Sequence: 2}, idle, false},
		{taken, `
			92cc0006 11223344 4d435054  # subtype 2 + 16, MCPT
			0407 7369703a624078 000000  # the talker
			0802 0001                   # the sequence number`, false},
		{taken, "92cc0006 11223344 4d435054 0407 7369703a624078 00 0802 0001 0000 # padded values", true},
	} {
		data := octets(test.octets)
		if got, err := ParseFloor(data); err != nil || got != test.message {
			t.Errorf("read %+v, %v; want %+v", got, err, test.message)
		}
		if got, err := test.message.Marshal(); !test.readOnly && (err != nil || !bytes.Equal(got, data)) {
			t.Errorf("wrote %x, %v; want %x", got, err, data)
		}
	}
	if _, err := ParseFloor(octets(report)); !errors.Is(err, ErrUnknown) {
		t.Errorf("a report: %v", err)
	}
	for _, m := range []FloorMessage{{Kind: 16}, {Talker: strings.Repeat("t", 256)}} {
		if _, err := m.Marshal(); err == nil {
			t.Errorf("wrote %+v", m)
		}
	}
}

func FuzzDatagram(f *testing.F) {
	f.Add(octets(report + idle))
	f.Add(octets(sealed + "80000002 67ce42c8"))
	f.Add(octets("91610001 00000140 11223344 55667788 bede0001 00000000"))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := classes(data)
		if IsRTP(data) && IsRTCP(data) || LooksProtected(data) && err == nil {
			t.Fatal("the datagram is of two kinds")
		}
		m, err := ParseFloor(data)
		if err != nil {
			return
		}
		written, err := m.Marshal()
		if again, againErr := ParseFloor(written); err != nil || againErr != nil || again != m {
			t.Fatalf("%+v came back as %+v (%v, %v)", m, again, err, againErr)
		}
	})
}
