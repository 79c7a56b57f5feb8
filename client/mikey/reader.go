package mikey

// reader takes big-endian fields off the front of a message. Once one is cut
// short, all are empty or zero, so that a run of fields needs only one check.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) take(size int) []byte {
	if size > len(r.rest) {
		r.rest, r.short = nil, true
		return nil
	}
	field := r.rest[:size:size]
	r.rest = r.rest[size:]
	return field
}

func (r *reader) number(size int) (n uint64) {
	for _, octet := range r.take(size) {
		n = n<<8 | uint64(octet)
	}
	return n
}

func (r *reader) octet() uint8 { return uint8(r.number(1)) }

// sized takes a field that follows its length, of one or two octets.
func (r *reader) sized(lengthSize int) []byte { return r.take(int(r.number(lengthSize))) }
