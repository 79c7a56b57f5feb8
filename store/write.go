package store

import (
	"crypto/sha256"
	"database/sql"
	"encoding/json"
)

// writer runs the statements of one transaction and keeps the first error.
type writer struct {
	tx       *sql.Tx
	prepared map[string]*sql.Stmt // closed with the transaction
	err      error
}

func write(tx *sql.Tx, changes []Change) error {
	w := writer{tx: tx, prepared: make(map[string]*sql.Stmt)}
	for _, c := range changes {
		w.change(c)
	}
	return w.err
}

func (w *writer) exec(query string, args ...any) {
	if w.err == nil && w.prepared[query] == nil {
		w.prepared[query], w.err = w.tx.Prepare(query)
	}
	if w.err == nil {
		_, w.err = w.prepared[query].Exec(args...)
	}
}

func (w *writer) change(c Change) {
	for _, cancelled := range c.Cancel {
		w.cancel(cancelled)
	}
	for _, b := range c.Clear {
		w.belief(`DELETE FROM belief WHERE user = ? AND public_id = ? AND server = ?
			AND system = ? AND bearer = ? AND session = ? AND is_join = ?`, b)
	}
	for _, leg := range c.EndLegs {
		w.exec(`DELETE FROM leg WHERE user = ? AND group_id = ?`, leg.User, leg.Group)
	}
	for _, a := range c.Put.Announcements {
		w.announcement(a)
	}
	for _, b := range c.Put.Beliefs {
		w.belief(`INSERT OR IGNORE INTO belief (user, public_id, server, system, bearer, session, is_join)
			VALUES (?, ?, ?, ?, ?, ?, ?)`, b)
	}
	for _, keys := range c.Put.FloorKeys {
		w.floorKeys(keys)
	}
	for _, l := range c.Put.Locations {
		w.exec(`REPLACE INTO location (user, server, configuration) VALUES (?, ?, ?)`, l.User, l.Server, l.Configuration)
	}
	for _, client := range c.Put.Clients {
		w.exec(`REPLACE INTO client (user, id) VALUES (?, ?)`, client.User, client.ID)
	}
	for _, leg := range c.Put.Legs {
		w.exec(`REPLACE INTO leg (user, group_id, session, is_chat, dialog) VALUES (?, ?, ?, ?, ?)`,
			leg.User, leg.Group, leg.Session, leg.Chat, leg.Dialog)
	}
}

func (w *writer) cancel(c Cancellation) {
	w.exec(`DELETE FROM announcement WHERE user = ? AND system = ? AND id = ?`,
		c.User, string(c.Bearer.System), c.Bearer.ID.String())
}

func (w *writer) announcement(a Announcement) {
	values, err := json.Marshal(a.Bearer)
	if err != nil {
		w.err = err
		return
	}
	// Deleted and not replaced, so that the trigger drops an SDP left unused.
	w.cancel(Cancellation{User: a.User, Bearer: a.Bearer.BearerID})

	var digest []byte
	if a.SDP != "" {
		sum := sha256.Sum256([]byte(a.SDP))
		digest = sum[:]
		w.exec(`INSERT OR IGNORE INTO sdp (digest, text) VALUES (?, ?)`, digest, []byte(a.SDP))
	}
	w.exec(`INSERT INTO announcement
		(user, system, id, bearer, server, sdp, gpms, max_cid, report_warnings, report_join, previous_mikey, whole)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		a.User, string(a.Bearer.System), a.Bearer.ID.String(), string(values), a.Server, digest,
		a.GPMS, a.MaxCID, a.ReportWarnings, a.ReportJoin, a.PreviousMIKEY, a.Whole)
}

func (w *writer) belief(query string, b Belief) {
	w.exec(query, b.User, b.PublicID, b.Server, string(b.Bearer.System), b.Bearer.ID.String(), b.Session, b.Join)
}

func (w *writer) floorKeys(keys FloorKeys) {
	w.exec(`DELETE FROM key_message WHERE user = ?`, keys.User)
	w.exec(`DELETE FROM key_use WHERE user = ?`, keys.User)
	for _, m := range keys.Messages {
		w.exec(`INSERT INTO key_message (user, server, mikey) VALUES (?, ?, ?)`, keys.User, m.Server, m.MIKEY)
	}
	for _, use := range keys.Uses {
		w.exec(`INSERT INTO key_use (user, group_id, current, previous, message) VALUES (?, ?, ?, ?, ?)`,
			keys.User, use.Group, use.Current, use.Previous, use.Message)
	}
}
