package server

import (
	"fmt"
	"slices"

	"mcpttd/api"
	"mcpttd/radio"
)

const (
	maxListed = 4096
	// maxSecret is the most that MIKEY's length octet allows a RAND (RFC 3830 6.11).
	maxSecret = 255
)

// check names the first member of a request that is out of range.
func check(request api.Request) error {
	switch r := request.(type) {
	case api.Forget:
		if _, err := radio.NewBearerID(r.System, r.Bearer); err != nil {
			return fmt.Errorf("bearer: %w", err)
		}
	case api.GroupJoin:
		if r.Type != "" && r.Type != api.Prearranged && r.Type != api.Chat {
			return fmt.Errorf("type: neither %q nor %q", api.Prearranged, api.Chat)
		}
	case api.SimSet:
		return r.Validate()
	case api.RadioSet:
		return checkRadio(r)
	case api.KeysSet:
		return checkKey(r)
	case api.SIPResult:
		if r.Status < 200 || r.Status > 699 {
			return fmt.Errorf("status: %d is not a final SIP status, from 200 to 699", r.Status)
		}
	}
	return nil
}

func checkRadio(r api.RadioSet) error {
	if n := len(r.Active.Value); n > maxListed {
		return fmt.Errorf("active: %d entries; the limit is %d", n, maxListed)
	}
	for _, bearer := range r.Active.Value {
		if _, err := radio.NewBearerID(bearer.System, bearer.ID); err != nil {
			return fmt.Errorf("active: %w", err)
		}
	}
	return r.Validate()
}

func checkKey(r api.KeysSet) error {
	switch {
	case r.Kind != api.MSCCK && r.Kind != api.MuSiK:
		return fmt.Errorf("kind: neither %q nor %q", api.MSCCK, api.MuSiK)
	case len(r.Key) > maxSecret:
		return fmt.Errorf("key: longer than %d octets", maxSecret)
	case len(r.Rand) > maxSecret:
		return fmt.Errorf("rand: longer than %d octets", maxSecret)
	case len(r.Groups) > maxListed:
		return fmt.Errorf("groups: %d entries; the limit is %d", len(r.Groups), maxListed)
	case slices.Contains(r.Groups, ""):
		return fmt.Errorf("groups: entry %d is empty", slices.Index(r.Groups, "")+1)
	}
	return nil
}
