package rohc

import "math/bits"

const (
	maxCSRCs = 15

	// generationsKept is how many lists are kept for later ones to refer to.
	generationsKept = 16

	// The encoding types (RFC 3095 5.8.6). Type 3 has both bits.
	listGeneric = 0
	listInserts = 1
	listRemoves = 2
)

// A csrcList is the contributing sources of an RTP header.
type csrcList struct {
	count byte
	items [maxCSRCs]uint32
}

func (l *csrcList) add(item uint32, r *reader) {
	if l.count == maxCSRCs {
		r.fail(errListShape)
		return
	}
	l.items[l.count] = item
	l.count++
}

// A generation is a list that later ones may refer to, if it has an ID.
type generation struct {
	csrcList
	hasID bool
	id    byte
}

// A listMemory is what a context remembers of lists: the translation table and
// the reference lists (RFC 3095 5.8.1, 5.8.2). A nil one knows nothing.
type listMemory struct {
	items       [128]uint32
	known       [128]bool
	generations [generationsKept]generation
}

// A sentList is a list as a packet brought it. The context learns from it only
// once the packet has passed its check.
type sentList struct {
	generation
	fresh   csrcList       // the items that were spelled out
	indexes [maxCSRCs]byte // their places in the translation table
}

func (c *context) learn(l *sentList) {
	if l.fresh.count == 0 && (!l.hasID || l.count == 0 && c.lists == nil) {
		return
	}
	if c.lists == nil {
		c.lists = new(listMemory)
	}
	for i, index := range l.indexes[:l.fresh.count] {
		c.lists.items[index], c.lists.known[index] = l.fresh.items[i], true
	}
	if l.hasID {
		c.lists.generations[l.id%generationsKept] = l.generation
	}
}

// parse reads a compressed list (RFC 3095 5.8.6).
//
//	|  ET   |GP |PS |       n       |  n: the count in types 0 and 2, else the first 4-bit XI
//	:            gen_id             :  if GP
//	:            ref_id             :  unless ET is 0
//	:  removal mask, 1 or 2 octets  :  if ET is 2 or 3
//	: insertion mask, 1 or 2 octets :  if ET is 1 or 3
//	:              XIs              :  8 bits each if PS, else 4; padded to an octet
//	:             items             :  one for each XI whose first bit is set
func (l *sentList) parse(r *reader, memory *listMemory) {
	first := r.octet()
	l.hasID = first&0x20 != 0
	if l.hasID {
		l.id = r.octet()
	}
	kind, n := first>>6, first&15
	if kind == listGeneric {
		l.csrcList = l.parseItems(r, memory, first, int(n))
		return
	}

	l.csrcList = memory.reference(r)
	if kind == listRemoves && n != l.count {
		r.fail(errListShape)
	}
	if kind&listRemoves != 0 {
		l.csrcList = l.without(parseMask(r), r)
	}
	if kind&listInserts != 0 {
		mask := parseMask(r)
		l.csrcList = l.with(l.parseItems(r, memory, first, bits.OnesCount16(mask)), mask, r)
	}
}

// reference reads a ref_id, and returns the list that it names.
func (m *listMemory) reference(r *reader) csrcList {
	id := r.octet()
	if m != nil {
		if g := &m.generations[id%generationsKept]; g.id == id && g.count > 0 { // RFC 4815 5.7
			return g.csrcList
		}
	}
	r.fail(errNoList)
	return csrcList{}
}

// parseMask reads a mask of 7 or 15 bits, and returns it with position 0 as bit 0.
func parseMask(r *reader) uint16 {
	mask := uint16(r.octet()) << 8
	if mask&0x8000 != 0 {
		mask |= uint16(r.octet())
	}
	return bits.Reverse16(mask << 1)
}

// parseItems reads count XIs and the items that they announce, for the list
// that starts with the octet first.
func (l *sentList) parseItems(r *reader, memory *listMemory, first byte, count int) csrcList {
	var xis [maxCSRCs]byte // widened to 8 bits
	pair, halfLeft := first, first>>6 != listGeneric
	for i := range count {
		if first&0x10 != 0 {
			xis[i] = r.octet()
			continue
		}
		half := pair
		if !halfLeft {
			pair = r.octet()
			half = pair >> 4
		}
		xis[i], halfLeft = half&8<<4|half&7, !halfLeft
	}

	var list csrcList
	for _, xi := range xis[:count] {
		switch index := xi & 0x7f; {
		case xi&0x80 != 0:
			item := r.uint32()
			l.indexes[l.fresh.count] = index
			l.fresh.add(item, r)
			list.add(item, r)
		case memory != nil && memory.known[index]:
			list.add(memory.items[index], r)
		default:
			r.fail(errNoList)
		}
	}
	return list
}

// without returns l less the items at the positions in mask (RFC 3095 5.8.3).
// Ones past the end of the list are padding.
func (l *csrcList) without(mask uint16, r *reader) csrcList {
	var out csrcList
	for i, item := range l.items[:l.count] {
		if mask>>i&1 == 0 {
			out.add(item, r)
		}
	}
	return out
}

// with returns l merged with added, whose items take the positions in mask
// (RFC 3095 5.8.3, RFC 4815 5.3).
func (l *csrcList) with(added csrcList, mask uint16, r *reader) csrcList {
	var out csrcList
	old, fresh := l.items[:l.count], added.items[:added.count]
	for i := range len(old) + len(fresh) {
		from := &old
		if mask>>i&1 != 0 {
			from = &fresh
		}
		if len(*from) == 0 {
			r.fail(errListShape)
			break
		}
		out.add((*from)[0], r)
		*from = (*from)[1:]
	}
	return out
}

// skipEmptyList reads a list of IP extension headers, which has to be empty.
func skipEmptyList(r *reader) {
	first := r.octet()
	if first>>6 != listGeneric || first&15 != 0 {
		r.fail(errExtHeaders)
	}
	if first&0x20 != 0 {
		r.skip(1) // gen_id
	}
}
