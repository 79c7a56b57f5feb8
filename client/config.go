package client

import (
	"log/slog"
	"net/netip"
	"time"

	"mcpttd/client/internal/rules"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
)

// Config is what an [Agent] is given once.
type Config struct {
	// Version is the daemon's, for the status.
	Version string
	Log     *slog.Logger

	SIP   SIP
	Users []User

	Radio radio.Backend
	// Backend is the radio's name, for the status.
	Backend string
	// Interface is where packets arrive unless the radio says otherwise.
	Interface string
	ROHC      ROHC
	// Hold is how long the return of a bearer must last before it is reported.
	Hold time.Duration

	StorePath string
	// Socket is the path of the app socket, and SocketGroup its group; empty for
	// the daemon's own.
	Socket, SocketGroup string
}

// ROHC says who decompresses a bearer's headers.
type ROHC uint8

// The places where headers can be decompressed.
const (
	ROHCOff    = ROHC(rules.ROHCOff)    // nowhere: a compressed bearer is not used
	ROHCModem  = ROHC(rules.ROHCModem)  // in the modem: the bearer is read as a plain one
	ROHCPacket = ROHC(rules.ROHCPacket) // in the daemon
)

// SIP says how messages reach the server and come from it.
type SIP struct {
	// App is whether apps relay them. The other fields are then unused.
	App bool

	// Listen is our address for UDP and TCP, and Proxy the next hop.
	Listen, Proxy string
	// Transport is "udp", "tcp" or "tls".
	Transport string
	// Trusted are the sources that may announce; nil for the proxy's addresses.
	Trusted  []netip.Prefix
	Register bool

	CAFile, CertFile, KeyFile string
	// Expires and KeepAlive are zero for their defaults.
	Expires, KeepAlive time.Duration
}

// User is an MCPTT user whom the daemon serves.
type User struct {
	MCPTTID, PublicID sipuri.URI

	Username, PasswordFile, AccessTokenFile string
	// KMSFiles hold the user's keys. Without any, apps open the key messages.
	KMSFiles []string
	// AllowUIDs may act as the user, beside root; nil for anyone.
	AllowUIDs []uint32
	// NoLocation leaves location reporting to the user's app.
	NoLocation bool
}
