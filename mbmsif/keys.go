package mbmsif

import (
	"container/list"

	"mcpttd/mbmsif/srtcp"
)

// maxRetired bounds the openers that no tap uses. Their replay lists are kept so
// that leaving a subchannel and joining it again does not let old packets in.
const maxRetired = 1024

// opener opens one subchannel's packets under one key (RFC 3711 3.2.3).
type opener struct {
	*srtcp.Opener
	use
	holds   int           // by taps
	proven  bool          // it has opened a packet
	retired *list.Element // while holds is 0
}

type use struct {
	subchannel Subchannel
	key        srtcp.Key
}

// keyring holds the openers, in use or retired.
type keyring struct {
	openers map[use]*opener
	retired *list.List        // the oldest first
	proofs  map[srtcp.Key]int // how many of a key's openers are proven
}

func newKeyring() keyring {
	return keyring{openers: map[use]*opener{}, retired: list.New(), proofs: map[srtcp.Key]int{}}
}

// proven reports whether a key has opened a packet, on any subchannel.
func (k *keyring) proven(key srtcp.Key) bool { return k.proofs[key] > 0 }

func (k *keyring) open(o *opener, dst, packet []byte) ([]byte, error) {
	plain, err := o.Open(dst, packet)
	if err == nil && !o.proven {
		o.proven = true
		k.proofs[o.key]++
	}
	return plain, err
}

func (k *keyring) retire(o *opener) {
	if !o.proven {
		delete(k.openers, o.use)
		return
	}
	o.Rest()
	o.retired = k.retired.PushBack(o)
	if k.retired.Len() <= maxRetired {
		return
	}
	oldest := k.retired.Remove(k.retired.Front()).(*opener)
	delete(k.openers, oldest.use)
	k.proofs[oldest.key]--
	if k.proofs[oldest.key] == 0 {
		delete(k.proofs, oldest.key)
	}
}

// holdKeys gives the channel an opener for each key of a tap.
func (c *channel) holdKeys(t *Tap) {
	k := &c.p.keys
	for _, key := range t.keys() {
		u := use{c.Subchannel, key}
		o := k.openers[u]
		if o == nil {
			fresh, err := srtcp.NewOpener(key)
			if err != nil { // the zero key
				continue
			}
			o = &opener{Opener: fresh, use: u}
			k.openers[u] = o
		}
		if o.retired != nil {
			k.retired.Remove(o.retired)
			o.retired = nil
		}
		o.holds++
		if o.holds == 1 {
			c.openers = append(c.openers, o)
		}
	}
}

// releaseKeys undoes holdKeys.
func (c *channel) releaseKeys(t *Tap) {
	for _, key := range t.keys() {
		o := c.p.keys.openers[use{c.Subchannel, key}]
		if o == nil {
			continue
		}
		o.holds--
		if o.holds == 0 {
			c.openers = without(c.openers, o)
			c.p.keys.retire(o)
		}
	}
}
