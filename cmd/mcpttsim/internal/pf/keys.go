package pf

import (
	"context"
	"slices"
	"strings"
	"time"

	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/usage"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/radio"
)

// key is an MSCCK or a MuSiK in use. A nil one leaves packets clear.
type key struct {
	mikey.Key
	protector *srtcp.Protector
}

func (s *Server) nextKey(purpose mikey.Purpose) (*key, error) {
	s.keys++
	k := &key{Key: s.config.KMS.Key(purpose, s.keys)}
	derived, err := srtcp.NewKey(k.ID, k.Secret, k.Rand, k.CSID)
	if err != nil {
		return nil, err
	}
	k.protector, err = srtcp.NewProtector(derived)
	return k, err
}

func (k *key) protect(packet []byte) ([]byte, error) {
	if k == nil {
		return packet, nil
	}
	return k.protector.Protect(packet)
}

// seal returns the signed MIKEY message that gives a user a key.
func (s *Server) seal(k *key, u *user) ([]byte, error) {
	if k == nil {
		return nil, nil
	}
	return s.config.KMS.Seal(k.Key, s.config.Identity.String(), u.MCPTTID.String(), time.Now())
}

// Rekey announces a protected bearer again with a new MSCCK. The old one stays
// in use until every user has accepted the new.
func (s *Server) Rekey(ctx context.Context, name string) error {
	b := s.bearers[name]
	deliver := func(k *key) error {
		s.did("announces %s again, with %v", name, k)
		return s.announce(ctx, s.usersWhere(func(u *user) bool { return u.announced[b] }), []*bearer{b}, []*key{k})
	}
	return s.changeKey(mikey.MSCCK, deliver, func(k *key) { b.mscck = k })
}

// Download gives every user a new MuSiK for the groups or, without any, a
// default one (TS 24.379 14.2.2.5). It is used once all have accepted it.
func (s *Server) Download(ctx context.Context, system radio.System, groups []string) error {
	download := usage.Download{System: system, Default: len(groups) == 0}
	for _, name := range groups {
		download.Groups = append(download.Groups, s.groups[name].ID)
	}
	deliver := func(k *key) error {
		if download.Default {
			s.did("sends %v as the default", k)
		} else {
			s.did("sends %v for %s", k, strings.Join(groups, ", "))
		}
		return s.tell(ctx, s.usersWhere(func(*user) bool { return true }), func(u *user) (message.Content, error) {
			sealed, err := s.seal(k, u)
			return message.Content{Downloads: []usage.Download{download}, MIKEY: sealed}, err
		})
	}
	return s.changeKey(mikey.MuSiK, deliver, func(k *key) {
		if download.Default {
			s.musik = k
		}
		for _, g := range s.groups {
			if slices.Contains(groups, g.Name) || download.Default && !g.explicit {
				g.musik, g.explicit = k, !download.Default
			}
		}
	})
}

// changeKey makes a key, delivers it without the lock, and then uses it with.
func (s *Server) changeKey(purpose mikey.Purpose, deliver func(*key) error, use func(*key)) error {
	s.mu.Lock()
	k, err := s.nextKey(purpose)
	s.mu.Unlock()
	if err != nil {
		return err
	}
	if err := deliver(k); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	use(k)
	return nil
}
