package decode

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net/netip"
	"time"

	"mcpttd/client/mikey"
	"mcpttd/mbmsif/srtcp"
)

// maxOpeners bounds the keys, and the subchannels, whose packets are opened.
const maxOpeners = 1024

// Key is what is known of the key in a MIKEY message.
type Key struct {
	Purpose string    `json:"purpose"`
	ID      string    `json:"key_id"`
	Sent    time.Time `json:"sent,omitzero"`
	// Opened is whether the signature was checked and the key recovered. The
	// members below need that.
	Opened bool `json:"opened"`

	Signer     string    `json:"signer,omitempty"`
	CSID       *int      `json:"cs_id,omitempty"`
	Status0    bool      `json:"status_0,omitempty"`
	Activation time.Time `json:"activation,omitzero"`
	Expiry     time.Time `json:"expiry,omitzero"`
	Text       string    `json:"text,omitempty"`
	Groups     []string  `json:"groups,omitempty"`
	// Secret and Rand also need Options.ShowKeys.
	Secret string `json:"key,omitempty"`
	Rand   string `json:"rand,omitempty"`
}

// keys holds the keys that were opened, for the packets that follow in a capture.
type keys struct {
	byID    map[uint32]srtcp.Key
	openers map[protectedChannel]*srtcp.Opener
}

type protectedChannel struct {
	addr netip.AddrPort
	key  srtcp.Key
}

func newKeys() keys {
	return keys{make(map[uint32]srtcp.Key), make(map[protectedChannel]*srtcp.Opener)}
}

// keyFor is key for a place where the daemon takes keys of one purpose only.
func (d *decoder) keyFor(purpose mikey.Purpose, item *Item, raw []byte, server string) error {
	if m, err := mikey.Parse(raw); err == nil && mikey.PurposeOf(m.KeyID()) != purpose {
		return fmt.Errorf("key %s has the wrong purpose: %v, not %v", keyID(m.KeyID()), mikey.PurposeOf(m.KeyID()), purpose)
	}
	return d.key(item, raw, server)
}

// key adds the key in a MIKEY message, if there is one, to an item.
func (d *decoder) key(item *Item, raw []byte, server string) error {
	if raw == nil {
		return nil
	}
	m, err := mikey.Parse(raw)
	if err != nil {
		return err
	}
	k := &Key{Purpose: mikey.PurposeOf(m.KeyID()).String(), ID: keyID(m.KeyID()), Sent: m.Time().UTC()}
	item.Keys = append(item.Keys, k)
	if d.Keyring == nil {
		return nil
	}
	sender := cmp.Or(d.From, server)
	if sender == "" {
		return ErrNoSender
	}
	opened, err := d.Keyring.Open(m, sender)
	if err != nil {
		return err
	}

	k.Opened, k.Signer, k.ID = true, sender, keyID(opened.ID)
	k.Status0, k.Text, k.Groups = opened.Status0, opened.Text, opened.Groups
	k.Activation, k.Expiry = writable(opened.Activation), writable(opened.Expiry)
	if opened.CSID >= 0 {
		k.CSID = &opened.CSID
	}
	if d.ShowKeys {
		k.Secret, k.Rand = hex.EncodeToString(opened.Secret), hex.EncodeToString(opened.Rand)
	}
	if key, err := srtcp.NewKey(opened.ID, opened.Secret, opened.Rand, opened.CSID); err == nil && len(d.keys.byID) < maxOpeners {
		d.keys.byID[opened.ID] = key
	}
	return nil
}

func keyID(id uint32) string { return fmt.Sprintf("%08x", id) }

// writable leaves out a time that is too far off for RFC 3339: it means "never".
func writable(t time.Time) time.Time {
	if t = t.UTC(); t.Year() > 9999 {
		return time.Time{}
	}
	return t
}

// opener returns what opens a datagram, or nil if it is not under a known key.
func (k keys) opener(addr netip.AddrPort, datagram []byte) *srtcp.Opener {
	id, ok := srtcp.KeyID(datagram)
	channel := protectedChannel{addr, k.byID[id]}
	if !ok || channel.key.IsZero() {
		return nil
	}
	if k.openers[channel] == nil && len(k.openers) < maxOpeners {
		k.openers[channel], _ = srtcp.NewOpener(channel.key) // it fails only for the zero key
	}
	return k.openers[channel]
}
