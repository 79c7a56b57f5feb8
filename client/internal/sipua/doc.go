// Package sipua is the daemon's SIP user agent. It receives MESSAGE requests,
// sends them through one proxy, and keeps its users registered.
//
// One goroutine, that of [UA.Run], owns all state. The exported methods, the
// timers and whatever may block (reading sockets and files, DNS, dialling) post
// to it, so messages are handled and sent in one order.
//
// sipgo parses and writes messages, reads the UDP port, frames streams, and runs
// the client and server transactions. This package adds the policy: trust,
// limits, order, the choice of transport, the proxy's address, digest,
// registration and keep-alives.
//
// Two parts of sipgo are not used, for reasons that sipgo_test.go shows:
//
//   - Its TransactionLayer gives every request a goroutine and a transaction that
//     holds the body, before anyone can look at the source or count. So we keep
//     the two tables of transactions, under its keys.
//   - Its TCP transport hangs up on a message that is malformed or too long,
//     which must get 400 or 513 on a connection that all users share. It also
//     hands each segment to the framer as it comes, which breaks a header that is
//     split at a fold. A wrapper could prevent either only by framing the stream
//     first. So we read and write the connections, and drive the framer.
package sipua
