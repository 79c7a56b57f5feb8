// Package sipua is the daemon's SIP user agent. It receives MESSAGE requests,
// sends them through one proxy, and keeps its users registered.
//
// One goroutine, that of [UA.Run], owns all state. The exported methods, the
// timers and whatever may block (reading sockets and files, DNS, dialling) post
// to it, so messages are handled and sent in one order.
//
// Messages are parsed, and responses built, by sipgo. Its transport and
// transaction layers are not used: they reorder requests, hold each one whole
// for 32 s, dial and resolve on the sender's path, and cannot stop
// retransmitting a request while still awaiting its answer.
package sipua
