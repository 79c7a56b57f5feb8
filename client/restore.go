package client

import (
	"errors"
	"maps"
	"slices"

	"mcpttd/client/sipuri"
	"mcpttd/store"
)

// restore puts the store's contents in force again. What the server may believe
// is withdrawn unless it proves to hold, also for a user who is no longer
// configured.
func (a *Agent) restore(stored store.Contents, configured map[string]bool) {
	parts := byUser(stored)
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		id, err := sipuri.Parse(name)
		if err == nil {
			err = a.restoreUser(a.userWithID(id), parts[name])
		}
		if err != nil {
			a.log.Error("stored records cannot be read", "user", name, "error", err)
		} else if beliefs := len(parts[name].Beliefs); beliefs > 0 && !configured[id.Key()] {
			a.log.Warn("withdrawing for a user who is no longer configured", "user", name, "beliefs", beliefs)
		}
	}
}

// restoreUser runs before the user's lane has any job.
func (a *Agent) restoreUser(u *user, stored *store.Contents) error {
	change, err := u.ledger.Restore(*stored)
	a.update(u, change)
	a.locator.restore(u, change.Location)
	for _, belief := range stored.Beliefs {
		err = errors.Join(err, u.rules.Restore(belief))
	}
	for _, client := range stored.Clients {
		u.clientID = client.ID
	}
	return err
}

func byUser(all store.Contents) map[string]*store.Contents {
	parts := make(map[string]*store.Contents)
	of := func(user string) *store.Contents {
		if parts[user] == nil {
			parts[user] = new(store.Contents)
		}
		return parts[user]
	}
	for _, r := range all.Announcements {
		of(r.User).Announcements = append(of(r.User).Announcements, r)
	}
	for _, r := range all.Beliefs {
		of(r.User).Beliefs = append(of(r.User).Beliefs, r)
	}
	for _, r := range all.FloorKeys {
		of(r.User).FloorKeys = append(of(r.User).FloorKeys, r)
	}
	for _, r := range all.Locations {
		of(r.User).Locations = append(of(r.User).Locations, r)
	}
	for _, r := range all.Clients {
		of(r.User).Clients = append(of(r.User).Clients, r)
	}
	return parts
}
