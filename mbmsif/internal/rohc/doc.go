// Package rohc decompresses robust header compression in unidirectional mode,
// the only mode of a broadcast: RFC 3095 with the corrections of RFC 4815, in
// the framework of RFC 5795.
//
// It reads profiles 0x0000 (uncompressed), 0x0001 (RTP) and 0x0002 (UDP) over
// IPv4 and IPv6, with small or large CIDs, every packet type and extension of
// that mode, CSRC lists, and the constant IP-ID flag of RFC 3843.
//
// It refuses with [ErrUnsupported]:
//   - other profiles;
//   - in profiles 0x0001 and 0x0002, tunnels (two IP headers) and IP extension
//     headers, which profile 0x0000 carries like any other packet;
//   - segments, since nothing announces an MRRU and its default is zero;
//   - reliable mode and timer-based timestamps, which both need feedback.
//
// # Loss
//
// Most packets carry a 3-bit CRC, which passes one wrong header in eight, so
// the CRC alone is believed only while at most three packets in a row are
// missing. After a longer gap or a failed check, packets are withheld until
// the UDP checksum, a run of CRCs or a refresh has proved the context.
//
// Some losses leave no trace in a frame. In a flow without UDP checksums, a
// gap of about a multiple of 16 packets shows only in the arrival times. If
// these hide it too, the CRC is the only guard of the sequence number, timestamp
// and IP-ID. The same holds in any flow for the IP fields that no UDP checksum
// covers: type of service, time to live, DF and, in profile 0x0002, IP-ID. A
// sequential IP-ID may also come out wrong if other traffic of the sender has
// moved it by hundreds during a gap.
package rohc
