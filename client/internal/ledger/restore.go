package ledger

import (
	"encoding/json"
	"errors"
	"fmt"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/store"
)

// Restore takes in the user's stored records. It is quick, as it leaves the key
// messages for [Ledger.ConfigureKeys] to open. A record that cannot be read costs
// only itself; the error names each.
func (l *Ledger) Restore(stored store.Contents) (Update, error) {
	d := l.newDraft()
	var problems []error
	descriptions := map[string]*sdp.Description{"": nil}
	for _, a := range stored.Announcements {
		if err := d.restoreBearer(a, descriptions); err != nil {
			problems = append(problems, fmt.Errorf("bearer %s: %w", a.Bearer.BearerID, err))
		}
	}
	for _, keys := range stored.FloorKeys {
		if err := d.restoreFloor(keys); err != nil {
			problems = append(problems, fmt.Errorf("MuSiK downloads: %w", err))
		}
	}
	for _, record := range stored.Locations {
		if err := d.restoreLocation(record); err != nil {
			problems = append(problems, fmt.Errorf("location configuration: %w", err))
		}
	}
	for _, client := range stored.Clients {
		l.clientID = client.ID
	}
	return d.adopt(), errors.Join(problems...)
}

func (d *draft) restoreBearer(a store.Announcement, descriptions map[string]*sdp.Description) error {
	server, err := sipuri.Parse(a.Server)
	if err != nil {
		return err
	}
	description, parsed := descriptions[a.SDP]
	if !parsed {
		if description, err = sdp.Parse([]byte(a.SDP)); err != nil {
			return err
		}
		descriptions[a.SDP] = description
	}
	values := usage.Announcement{Bearer: a.Bearer}
	if a.Whole == nil { // format 1
		values.GPMS, values.MaxCID, values.ReportWarnings, values.ReportJoin = a.GPMS, a.MaxCID, &a.ReportWarnings, &a.ReportJoin
	} else if err := json.Unmarshal(a.Whole, &values); err != nil {
		return err
	}
	values.Bearer = a.Bearer // under which it is stored
	e, _, refusal := d.merge(message.Inbound{Server: server, SDP: description}, values)
	if refusal != nil {
		return errors.New(refusal.Text)
	}
	if e.General != nil {
		if e.mscck, err = d.l.restoreKeyMessage(e.General.MIKEY, server); err != nil {
			return err
		}
	}
	if e.previous, err = d.l.restoreKeyMessage(a.PreviousMIKEY, server); err != nil {
		return err
	}
	d.add(e)
	return nil
}

// restoreKeyMessage returns nil for no message.
func (l *Ledger) restoreKeyMessage(raw []byte, server sipuri.URI) (*keyMessage, error) {
	if len(raw) == 0 {
		return nil, nil
	}
	e, err := l.known(raw, server, nil)
	if err == nil {
		l.remember(e)
	}
	return e, err
}

func (d *draft) restoreFloor(stored store.FloorKeys) error {
	var messages []*keyMessage
	byID := make(map[uint32]*keyMessage)
	for _, m := range stored.Messages {
		server, err := sipuri.Parse(m.Server)
		if err != nil {
			return err
		}
		e, err := d.l.restoreKeyMessage(m.MIKEY, server)
		if err != nil {
			return err
		}
		messages, byID[e.keyID()] = append(messages, e), e
	}
	floor := floorKeys{groups: make(map[string]use)}
	for _, record := range stored.Uses {
		u := use{current: byID[record.Current], previous: byID[record.Previous]}
		if n := record.Message; n >= 1 && n <= len(messages) {
			u.current = messages[n-1]
		}
		if record.Group == "" {
			floor.byDefault = u
			continue
		}
		var err error
		if u.group, err = sipuri.Parse(record.Group); err != nil {
			return err
		}
		floor.groups[u.group.Key()] = u
	}
	d.floor = &floorState{floor, floor}
	return nil
}

func (d *draft) restoreLocation(stored store.Location) error {
	server, err := sipuri.Parse(stored.Server)
	if err != nil {
		return err
	}
	info, err := location.Parse(stored.Configuration)
	if err != nil {
		return err
	}
	d.location = &Location{Server: server, Configuration: info.Configuration}
	return nil
}
