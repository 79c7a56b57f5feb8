package api

// Reason is a stable code for why a bearer or a session is not listened to, or
// why a handle was unmapped. Later versions may add codes.
type Reason string

// Why a bearer is not listened to. A session on that bearer has the same reason.
const (
	ReasonNoRadio           Reason = "no-radio"
	ReasonOutOfArea         Reason = "out-of-area"
	ReasonBadReception      Reason = "bad-reception"
	ReasonInactive          Reason = "inactive" // not activated yet
	ReasonActivationFailed  Reason = "activation-failed"
	ReasonNoSlot            Reason = "no-slot"
	ReasonAnnouncedInactive Reason = "announced-inactive" // by a Bearer Announcement
	ReasonMediaOnly         Reason = "media-only"         // and no joined group is mapped to it
	ReasonNeedsROHC         Reason = "needs-rohc"
	ReasonNeedsKeys         Reason = "needs-keys"
	ReasonNotJoined         Reason = "not-joined" // the socket or the interface failed
	ReasonUnreadable        Reason = "unreadable"
	ReasonHold              Reason = "hold"
	ReasonNotRegistered     Reason = "not-registered"
	ReasonStoreFailed       Reason = "store-failed"
	ReasonAwaitingAnswer    Reason = "awaiting-answer"
	ReasonRefused           Reason = "refused"
	ReasonSleeping          Reason = "sleeping"
	ReasonStopping          Reason = "stopping"
	ReasonCancelled         Reason = "cancelled"
	ReasonForgotten         Reason = "forgotten"
)

// Further reasons for a session and for [Unmapped].
const (
	ReasonNotMapped      Reason = "not-mapped"
	ReasonUnmap          Reason = "unmap"
	ReasonDisplaced      Reason = "displaced"
	ReasonSilence        Reason = "silence"
	ReasonMoved          Reason = "moved"
	ReasonNoAudioLine    Reason = "no-audio-line"
	ReasonAwaitingPacket Reason = "awaiting-packet"
	ReasonPacketLoss     Reason = "packet-loss"    // too much of the session's speech is lost
	ReasonNoSpeech       Reason = "no-speech"      // somebody has the floor, and no speech comes
	ReasonNoPackets      Reason = "no-packets"     // Maps come, but nothing on the group's subchannel
	ReasonCodecMismatch  Reason = "codec-mismatch" // the call does not have the bearer's codec
	// ReasonStalled takes a handle from a connection that relays SIP and was
	// too slow. The handle is gone; a [Client] joins again by itself.
	ReasonStalled Reason = "stalled"
	// ReasonRevoked takes a handle whose user a reload has removed, or no longer
	// allows to the app.
	ReasonRevoked Reason = "revoked"
	// ReasonDisconnected comes from a [Client] that has lost the daemon.
	ReasonDisconnected Reason = "disconnected"
)
