package store

import (
	"database/sql"
	"fmt"
)

// applicationID marks a SQLite file as ours: "MCPT" in ASCII.
const applicationID = 0x4d435054

// migrations[n] takes a store from format n to format n+1; the format is
// SQLite's user_version. A released step is never edited: add another.
var migrations = []string{`
CREATE TABLE sdp (
	digest BLOB PRIMARY KEY, -- SHA-256 of text
	text   BLOB NOT NULL
) STRICT;

CREATE TABLE announcement (
	user            TEXT NOT NULL,
	system          TEXT NOT NULL,
	id              TEXT NOT NULL,
	bearer          TEXT NOT NULL, -- the announced values, as JSON
	server          TEXT NOT NULL,
	sdp             BLOB REFERENCES sdp,
	gpms            INTEGER NOT NULL,
	max_cid         INTEGER NOT NULL,
	report_warnings INTEGER NOT NULL,
	report_join     INTEGER NOT NULL,
	previous_mikey  BLOB,
	UNIQUE (user, system, id)
) STRICT;
CREATE INDEX announcement_sdp ON announcement (sdp);

CREATE TRIGGER unused_sdp AFTER DELETE ON announcement BEGIN
	DELETE FROM sdp WHERE digest = old.sdp
		AND NOT EXISTS (SELECT 1 FROM announcement WHERE sdp = old.sdp);
END;

CREATE TABLE belief (
	user      TEXT NOT NULL,
	public_id TEXT NOT NULL,
	server    TEXT NOT NULL,
	system    TEXT NOT NULL,
	bearer    TEXT NOT NULL,
	session   TEXT NOT NULL,
	is_join   INTEGER NOT NULL,
	PRIMARY KEY (user, system, bearer, session, is_join, server, public_id)
) STRICT, WITHOUT ROWID;

CREATE TABLE key_message (
	user   TEXT NOT NULL,
	server TEXT NOT NULL,
	mikey  BLOB NOT NULL
) STRICT;
CREATE INDEX key_message_user ON key_message (user);

CREATE TABLE key_use (
	user     TEXT NOT NULL,
	group_id TEXT NOT NULL,
	current  INTEGER NOT NULL,
	previous INTEGER NOT NULL,
	UNIQUE (user, group_id)
) STRICT;

CREATE TABLE location (
	user          TEXT PRIMARY KEY,
	server        TEXT NOT NULL,
	configuration BLOB NOT NULL
) STRICT;

CREATE TABLE client (
	user TEXT PRIMARY KEY,
	id   TEXT NOT NULL
) STRICT;
`, `
CREATE TABLE leg (
	user     TEXT NOT NULL,
	group_id TEXT NOT NULL,
	session  TEXT NOT NULL,
	is_chat  INTEGER NOT NULL,
	dialog   BLOB,
	PRIMARY KEY (user, group_id)
) STRICT;

ALTER TABLE announcement ADD COLUMN whole BLOB;
ALTER TABLE key_use ADD COLUMN message INTEGER NOT NULL DEFAULT 0;
`}

// asPresent[n] lets a store of format n be read as it is, on a disk where it
// cannot be migrated. Temporary tables and views hide those of the same name.
var asPresent = map[int]string{1: `
PRAGMA temp_store = MEMORY;
CREATE TEMP TABLE leg (user, group_id, session, is_chat, dialog);
CREATE TEMP VIEW announcement AS SELECT rowid, *, NULL AS whole FROM main.announcement;
CREATE TEMP VIEW key_use AS SELECT rowid, *, 0 AS message FROM main.key_use;
`}

// readUnmigrated reads a store of any released format without writing to it.
func readUnmigrated(db *sql.DB) (Contents, error) {
	var format int
	err := db.QueryRow("PRAGMA user_version").Scan(&format)
	if views := asPresent[format]; err == nil && views != "" {
		_, err = db.Exec(views)
	}
	if err != nil {
		return Contents{}, err
	}
	return read(db)
}

// migrate brings a store to the format that steps end in, in one transaction.
func migrate(db *sql.DB, steps []string) error {
	var format int
	if err := db.QueryRow("PRAGMA user_version").Scan(&format); err != nil {
		return err
	}
	if format > len(steps) {
		return newerError(format)
	}
	if format == len(steps) {
		return nil
	}
	return transact(db, func(tx *sql.Tx) error {
		for n := format; n < len(steps); n++ {
			if _, err := tx.Exec(steps[n]); err != nil {
				return fmt.Errorf("migrating to format %d: %w", n+1, err)
			}
		}
		return setFormat(tx, len(steps))
	})
}

// setFormat writes the file's header, also if that changes nothing.
func setFormat(tx *sql.Tx, format int) error {
	_, err := tx.Exec(fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, format))
	return err
}

func transact(db *sql.DB, work func(*sql.Tx) error) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	if err := work(tx); err != nil {
		_ = tx.Rollback() // the first error is the cause
		return err
	}
	return tx.Commit()
}
