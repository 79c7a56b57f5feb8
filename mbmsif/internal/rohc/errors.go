package rohc

import (
	"errors"
	"fmt"
)

// Every error of Decompress wraps exactly one of these.
var (
	// ErrNoContext is for a frame whose context is unknown, or not yet proved
	// after a loss. The compressor's next refresh ends that.
	ErrNoContext = errors.New("rohc: no context")
	// ErrCheck is for a packet that failed its CRC or its checksum.
	ErrCheck = errors.New("rohc: check failed")
	// ErrMalformed is for a frame that breaks the format.
	ErrMalformed = errors.New("rohc: malformed frame")
	// ErrUnsupported is for a feature that the package comment lists as refused.
	ErrUnsupported = errors.New("rohc: not supported")
)

// The causes are made once, so that a dropped frame allocates nothing.
var (
	errNoStatic  = because(ErrNoContext, "waiting for an IR packet")
	errNoDynamic = because(ErrNoContext, "waiting for a refresh")
	errUnproved  = because(ErrNoContext, "not yet proved after a loss")
	errNoList    = because(ErrNoContext, "unknown CSRC item or reference list")

	errCRC      = because(ErrCheck, "header CRC")
	errChecksum = because(ErrCheck, "UDP checksum")
	errNotIP    = because(ErrCheck, "not a whole IP packet")

	errShort     = because(ErrMalformed, "cut short")
	errLong      = because(ErrMalformed, "too long for an IP packet")
	errCID       = because(ErrMalformed, "bad CID, or one above max-cid")
	errType      = because(ErrMalformed, "unknown or misplaced packet type")
	errVersion   = because(ErrMalformed, "bad IP or RTP version")
	errMarker    = because(ErrMalformed, "two marker bits that differ")
	errUnscaled  = because(ErrMalformed, "unscaled timestamp without any bits")
	errListShape = because(ErrMalformed, "CSRC list that does not fit its reference")

	errProfile    = because(ErrUnsupported, "profile other than 0x0000, 0x0001 and 0x0002")
	errNotUDP     = because(ErrUnsupported, "tunnel, or a protocol other than UDP")
	errExtHeaders = because(ErrUnsupported, "IP extension headers")
	errSegment    = because(ErrUnsupported, "segmentation")
	errReliable   = because(ErrUnsupported, "reliable mode")
	errTimerBased = because(ErrUnsupported, "timer-based timestamps")
)

func because(kind error, cause string) error {
	return fmt.Errorf("%w: %s", kind, cause)
}
