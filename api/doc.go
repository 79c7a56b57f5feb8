// Package api is the protocol of the daemon's Unix socket, and a [Client] for
// PTT apps written in Go.
//
// An app without a SIP stack calls [Client.JoinGroup]. The daemon then holds the
// group's calls, and the app receives their speech as [Frame] values.
//
// An app with its own call control calls [Client.Join] for each group session.
// While the group is on a broadcast bearer, the app receives its floor control
// messages and RTP, and events that say by which path the server sends them.
//
// The requests, replies and events marshal to the JSON members of the protocol,
// which docs/socket.md describes. docs/apps.md is the guide for app authors.
package api

// Protocol is the version of the protocol that this package speaks.
const Protocol = 1

// DefaultSocket is where the daemon listens unless it is configured otherwise.
const DefaultSocket = "/run/mcpttd/api.sock"

// Handle names one join of a group. Zero is no handle.
type Handle uint32
