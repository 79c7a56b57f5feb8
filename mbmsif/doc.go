// Package mbmsif is the media plane of an MCPTT client: the "MBMS interface" of
// TS 24.380, for LTE and 5G alike. A [Plane] joins multicast subchannels, reads
// each datagram once, hands RTP and floor control to every [Tap] on that
// subchannel, and reports subchannel control as events. What to join, and what
// to tell the server, is for its caller to decide:
//
//	go plane.Run(ctx)
//	for range plane.Ready() {
//		for _, event := range plane.Take() {
//			// Set and Remove taps
//		}
//		plane.Resume()
//	}
//
// # Order and fences
//
// Datagrams are handled in the order in which the kernel received them, across
// all sockets. A server may give an address to another group and start that
// group's speech at once, before the caller can have moved any tap. So a Map
// that names a subchannel with a tap for another group, or an Unmap that may
// name a tap's group, raises a fence: that subchannel's datagrams wait in the
// kernel until the caller has taken the event and called [Plane.Resume]. What
// came before the message has gone to the old taps, and what came after it goes
// to the new ones. The subchannel that brought the message waits too, and the
// compressed subchannels of an interface wait as one.
//
// The package works on Linux only. It needs no privilege, except CAP_NET_RAW for
// subchannels with compressed headers.
package mbmsif
