// Package sipua is the daemon's SIP user agent. It keeps its users registered, and
// carries their MESSAGE and PUBLISH requests and their INVITE dialogs through one
// proxy. It knows SIP and IMS; what the bodies mean is its handlers' business.
//
// One goroutine, that of [UA.Run], owns all state. The exported methods, the
// timers and whatever may block (reading sockets and files, DNS, dialling) post
// to it, so messages are handled and sent in one order.
//
// A request of ours is a [Transaction]. It waits in its user's sender, and has one
// attempt for each challenge and each address of the proxy. A request to us goes
// from deliver through serve to a handler.
//
// sipgo frames, parses and writes messages, and runs the timers of client and
// server transactions. Its upper layers are not used, for reasons that
// sipgo_test.go shows:
//
//   - Its TransactionLayer gives every request a goroutine and a transaction that
//     holds the body, with no order and no bound. A read filter can keep untrusted
//     sources from it, but then they get no 403, and trusted ones are still not
//     bounded. So we keep the two tables of transactions.
//   - Its UDP transport remembers every source for ever, and drops a malformed
//     request that should get 400. So a plain loop reads the port.
//   - Its TCP transport hangs up on a message that is malformed or too long,
//     which must get 400 or 513 on a connection that all users share. It also
//     hands each segment to the framer as it comes, which breaks a header that is
//     split at a fold. So we read and write the connections, and drive the framer.
//   - Its dialogs reach other connections than its own only through a hook that is
//     meant for tests. They keep the whole INVITE, do not follow a new Contact, and
//     cannot be made from stored state. Its INVITE transaction blocks for 4 s on a
//     repeated refusal. So [Dialog] is ours, and so are ACK and CANCEL.
package sipua
