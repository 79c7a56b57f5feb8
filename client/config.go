package client

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
)

// The defaults of [Config].
const (
	defaultMaxLoss       = 20
	defaultSpeechTimeout = time.Second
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
	// MaxLoss is the percentage of a session's speech that may be lost on a
	// bearer: 100 for any, and zero for the default of 20.
	MaxLoss int
	// SpeechTimeout is the silence within a talk burst that ends listening; zero
	// for the default of one second.
	SpeechTimeout time.Duration

	Calls Calls

	// Reload, if not nil, serves the request [api.Reload]. It may call
	// [Agent.SetUsers]. Its error says why the configuration was refused.
	Reload func(context.Context) (api.ReloadReply, error)
	// Check, if not nil, serves the request [api.Check]. It may call [Agent.Status].
	Check func(context.Context) (api.CheckReply, error)

	StorePath string
	// Socket is the path of the app socket, and SocketGroup its group; empty for
	// the daemon's own.
	Socket, SocketGroup string
}

// Calls says how the daemon holds group calls.
type Calls struct {
	// FirstPort and LastPort bound the local UDP ports; zero for 30000 to 39999.
	FirstPort, LastPort uint16
	// Codecs are offered and accepted, the preferred one first, each written as
	// in "AMR-WB/16000 octet-align=1"; nil for "AMR-WB/16000".
	Codecs []string
}

// Check reports what is wrong with the codecs.
func (c Calls) Check() error { return groupcall.CheckCodecs(c.Codecs) }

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
	// UDPWhenLong keeps long requests on UDP, against RFC 3261 18.1.1.
	UDPWhenLong bool
	// Trusted are the sources that may announce; nil for the proxy's addresses.
	Trusted  []netip.Prefix
	Register bool

	CAFile, CertFile, KeyFile string
	// Expires and KeepAlive are zero for their defaults.
	Expires, KeepAlive time.Duration
}

func (s SIP) forUA(log *slog.Logger) sipua.Config {
	return sipua.Config{
		Listen: s.Listen, Proxy: s.Proxy, Transport: s.Transport, KeepLongOnUDP: s.UDPWhenLong, Trusted: s.Trusted, Register: s.Register,
		CAFile: s.CAFile, CertFile: s.CertFile, KeyFile: s.KeyFile, Expires: s.Expires, KeepAlive: s.KeepAlive, Log: log,
	}
}

// User is an MCPTT user whom the daemon serves.
type User struct {
	MCPTTID, PublicID sipuri.URI
	// Server is the public service identity of the participating function. Calls
	// need it, and if it is set it is the only signer of keys.
	Server sipuri.URI
	// ClientID is the MCPTT client ID. If it is empty, one is made and stored.
	ClientID string

	Username, PasswordFile, AccessTokenFile string
	// KMSFiles hold the user's keys. Without any, apps open the key messages.
	KMSFiles []string
	// AllowUIDs may act as the user, beside root; nil for anyone.
	AllowUIDs []uint32
	// NoLocation leaves location reporting to the user's app.
	NoLocation bool
}
