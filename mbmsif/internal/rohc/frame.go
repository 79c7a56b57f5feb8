package rohc

// The packet types of the framework (RFC 5795 5.2), less their variable bits.
const (
	typePadding  = 0b1110_0000 // with a CID in the low four bits, Add-CID
	typeFeedback = 0b1111_0000
	typeIRDyn    = 0b1111_1000
	typeIR       = 0b1111_1100
	typeSegment  = 0b1111_1110

	maxSmallCID = 15
	maxLargeCID = 1<<14 - 1
)

// An envelope is a ROHC packet taken apart as far as all profiles agree.
type envelope struct {
	whole []byte // from the Add-CID or type octet on; empty if the frame has no packet
	cid   uint16
	first byte   // the octet with the packet type
	rest  []byte // what follows the type and the CID
}

// open finds the packet in a frame (RFC 3095 5.2.6).
//
//	| 1 1 1 0 0 0 0 0 |  padding, any number
//	| 1 1 1 1 0 |code |  feedback, any number: code octets follow, or if
//	:      size       :    code is 0, a size and that many octets
//	| 1 1 1 0 |  CID  |  with small CIDs, unless the CID is 0
//	|   packet type   |
//	:       CID       :  with large CIDs, one or two octets
func open(frame []byte, maxCID uint16) (envelope, error) {
	r := reader{rest: frame}
	for len(r.rest) > 0 && (r.rest[0] == typePadding || r.rest[0]&^7 == typeFeedback) {
		b := r.octet()
		size := b & 7
		if b == typeFeedback {
			size = r.octet()
		}
		r.skip(int(size))
	}
	if len(r.rest) == 0 {
		return envelope{}, r.err
	}

	e := envelope{whole: r.rest}
	e.first = r.octet()
	added := e.first&^15 == typePadding
	if added {
		e.cid, e.first = uint16(e.first&15), r.octet()
	}
	switch {
	case e.first&^1 == typeSegment && !added:
		r.fail(errSegment)
	case e.first >= typePadding && e.first != typeIRDyn && e.first&^1 != typeIR:
		r.fail(errType)
	case maxCID > maxSmallCID:
		cid := r.variable()
		if added || cid.k > 14 {
			r.fail(errCID)
		}
		e.cid = uint16(cid.bits)
	}
	if e.cid > maxCID {
		r.fail(errCID)
	}
	e.rest = r.rest
	return e, r.err
}
