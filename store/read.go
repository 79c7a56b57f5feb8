package store

import (
	"database/sql"
	"encoding/json"
	"fmt"

	"mcpttd/radio"
)

// reader collects the records of a store in the present format, and keeps the
// first error.
type reader struct {
	db       *sql.DB
	contents Contents
	err      error
}

func read(db *sql.DB) (Contents, error) {
	r := reader{db: db}
	r.announcements()
	r.beliefs()
	r.floorKeys()
	r.each(`SELECT user, server, configuration FROM location ORDER BY user`, func(row *sql.Rows) error {
		var l Location
		err := row.Scan(&l.User, &l.Server, &l.Configuration)
		r.contents.Locations = append(r.contents.Locations, l)
		return err
	})
	r.each(`SELECT user, id FROM client ORDER BY user`, func(row *sql.Rows) error {
		var c Client
		err := row.Scan(&c.User, &c.ID)
		r.contents.Clients = append(r.contents.Clients, c)
		return err
	})
	r.each(`SELECT user, group_id, session, is_chat, dialog FROM leg ORDER BY user, group_id`, func(row *sql.Rows) error {
		var leg Leg
		err := row.Scan(&leg.User, &leg.Group, &leg.Session, &leg.Chat, &leg.Dialog)
		r.contents.Legs = append(r.contents.Legs, leg)
		return err
	})
	return r.contents, r.err
}

// each scans every row of a query. A row that makes no sense is corruption.
func (r *reader) each(query string, scan func(*sql.Rows) error) {
	if r.err != nil {
		return
	}
	rows, err := r.db.Query(query)
	if err != nil {
		r.err = err
		return
	}
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			r.err = fmt.Errorf("%w: %w", ErrCorrupt, err)
			return
		}
	}
	r.err = rows.Err()
}

func (r *reader) announcements() {
	texts := make(map[string]string) // by digest, so that bearers share one copy
	r.each(`SELECT digest, text FROM sdp`, func(row *sql.Rows) error {
		var digest, text string
		err := row.Scan(&digest, &text)
		texts[digest] = text
		return err
	})
	r.each(`SELECT user, bearer, server, sdp, gpms, max_cid, report_warnings, report_join, previous_mikey, whole
		FROM announcement ORDER BY rowid`, func(row *sql.Rows) error {
		var a Announcement
		var values, digest []byte
		err := row.Scan(&a.User, &values, &a.Server, &digest, &a.GPMS, &a.MaxCID,
			&a.ReportWarnings, &a.ReportJoin, &a.PreviousMIKEY, &a.Whole)
		if err == nil {
			err = json.Unmarshal(values, &a.Bearer)
		}
		a.SDP = texts[string(digest)]
		r.contents.Announcements = append(r.contents.Announcements, a)
		return err
	})
}

func (r *reader) beliefs() {
	r.each(`SELECT user, public_id, server, system, bearer, session, is_join FROM belief`, func(row *sql.Rows) error {
		var b Belief
		var system, id string
		err := row.Scan(&b.User, &b.PublicID, &b.Server, &system, &id, &b.Session, &b.Join)
		if err == nil {
			b.Bearer, err = radio.ParseBearerID(radio.System(system), id)
		}
		r.contents.Beliefs = append(r.contents.Beliefs, b)
		return err
	})
}

func (r *reader) floorKeys() {
	index := make(map[string]int)
	of := func(user string) *FloorKeys {
		if _, known := index[user]; !known {
			index[user] = len(r.contents.FloorKeys)
			r.contents.FloorKeys = append(r.contents.FloorKeys, FloorKeys{User: user})
		}
		return &r.contents.FloorKeys[index[user]]
	}
	r.each(`SELECT user, server, mikey FROM key_message ORDER BY rowid`, func(row *sql.Rows) error {
		var user string
		var m KeyMessage
		err := row.Scan(&user, &m.Server, &m.MIKEY)
		keys := of(user)
		keys.Messages = append(keys.Messages, m)
		return err
	})
	r.each(`SELECT user, group_id, current, previous, message FROM key_use ORDER BY rowid`, func(row *sql.Rows) error {
		var user string
		var use KeyUse
		err := row.Scan(&user, &use.Group, &use.Current, &use.Previous, &use.Message)
		keys := of(user)
		keys.Uses = append(keys.Uses, use)
		return err
	})
}
