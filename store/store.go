// Package store keeps in SQLite what must outlive the daemon: the bearers that
// were announced, what the server may believe, unopened key messages, location
// configurations, client IDs and the legs of group calls.
//
// A commit is on the disk when it returns. A full or read-only disk fails
// commits, not the daemon, and they succeed again once the disk does. A corrupt
// file is set aside and never deleted; one from a newer version is refused.
// If the files are deleted or replaced, the next commit writes a new store.
package store

import (
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"

	"golang.org/x/sys/unix"
	sqlite3 "modernc.org/sqlite/lib"
)

// Store is an open store. It is safe for concurrent use.
type Store struct {
	path string
	log  *slog.Logger

	mu     sync.Mutex
	next   *batch // the changes that wait for the disk
	health Health

	disk   sync.Mutex // held while writing; guards the rest
	lock   *os.File
	db     *sql.DB // nil while the store cannot be written
	files  files
	closed bool
}

// batch is the changes that share one transaction, and so one sync.
type batch struct {
	changes []Change
	written bool
	err     error
}

// Health is what an operator should know about a store.
type Health struct {
	// Err is why the store could not be written the last time; nil if it could.
	Err error
	// SetAside is where a corrupt store was last moved; empty if none was.
	SetAside string
	// Replaced is whether the files have been deleted or replaced since Open.
	Replaced bool
	// Renewals counts the new stores that were begun for either reason. When it
	// grows, the owner must commit again all that it knows.
	Renewals int
}

// Open opens or creates the store at path and returns what it holds. It fails
// with [ErrInUse], with [ErrNewer], or where the file cannot be reached or read.
func Open(path string, log *slog.Logger) (*Store, Contents, error) {
	resolved, err := resolve(path)
	if err != nil {
		return nil, Contents{}, fmt.Errorf("store %s: %w", path, err)
	}
	s := &Store{path: resolved, log: log}
	contents, err := s.load()
	if err != nil {
		s.Close()
		return nil, Contents{}, fmt.Errorf("store %s: %w", path, err)
	}
	return s, contents, nil
}

func (s *Store) load() (Contents, error) {
	err := s.connect()
	if err == nil {
		contents, err := read(s.db)
		err = classify(err)
		if !errors.Is(err, ErrCorrupt) {
			return contents, err
		}
		s.setHealth(s.replace(err))
		return Contents{}, nil
	}
	if needsOperator(err) {
		return Contents{}, err
	}

	// The disk is full or read-only. What it holds must still be withdrawn.
	s.setHealth(err)
	s.files.main = statFiles(s.path).main
	db, err := connectReadOnly(s.path)
	if err != nil {
		return Contents{}, err
	}
	defer db.Close()
	contents, err := readUnmigrated(db)
	if err == nil {
		return contents, nil
	}
	// To run without beliefs that can be read later would be never to withdraw them.
	if _, absent := os.Stat(s.path); absent == nil && !errors.Is(classify(err), ErrCorrupt) {
		return Contents{}, err
	}
	s.log.Warn("store cannot be read; starting without its contents", "path", s.path, "error", err)
	return Contents{}, nil
}

// needsOperator tells a mistake in the set-up from a disk that may recover.
func needsOperator(err error) bool {
	for _, cause := range []error{ErrInUse, ErrNewer, errForeign, fs.ErrPermission, unix.ENOTDIR, unix.EISDIR} {
		if errors.Is(err, cause) {
			return true
		}
	}
	return false
}

// connect makes the store ready for writing, unless it is.
func (s *Store) connect() error {
	if s.db != nil {
		return nil
	}
	if err := s.keepLock(); err != nil {
		return err
	}
	if err := Check(s.path); errors.Is(err, ErrCorrupt) {
		return s.replace(err)
	} else if err != nil {
		return err
	}
	if err := create(s.path); err != nil {
		return err
	}
	db, err := connectReadWrite(s.path)
	if err != nil {
		return err
	}
	if err := classify(migrate(db, migrations)); err != nil {
		db.Close()
		if errors.Is(err, ErrCorrupt) {
			return s.replace(err)
		}
		return err
	}
	s.db, s.files = db, statFiles(s.path)
	return nil
}

func (s *Store) disconnect() (err error) {
	if s.db != nil {
		moved := s.files.moved(statFiles(s.path))
		err = s.db.Close()
		s.db = nil
		if !moved { // closing deletes the log
			s.files.wal = nil
		}
	}
	return err
}

// replace sets a corrupt store aside and starts an empty one.
func (s *Store) replace(cause error) error {
	_ = s.disconnect() // nothing more can go wrong with this file
	aside, err := setAside(s.path, "corrupt")
	if err != nil {
		return errors.Join(cause, err)
	}
	s.log.Error("STORE CORRUPT: set aside; its announcements are lost, and the server may still believe what it held",
		"path", s.path, "moved_to", aside, "error", cause)
	s.mu.Lock()
	s.health.SetAside = aside
	s.health.Renewals++
	s.mu.Unlock()
	s.files = files{}
	return s.connect()
}

// Commit writes a change and returns when it is on the disk. Changes that are
// committed at the same time share one transaction, and succeed or fail together.
// After a failure even an empty change is written, to show whether the disk is back.
func (s *Store) Commit(c Change) error {
	s.mu.Lock()
	if s.next == nil {
		s.next = new(batch)
	}
	b := s.next
	b.changes = append(b.changes, c)
	s.mu.Unlock()

	s.disk.Lock()
	defer s.disk.Unlock()
	if !b.written {
		s.mu.Lock()
		s.next = nil
		s.mu.Unlock()
		b.written, b.err = true, s.write(b.changes)
		s.setHealth(b.err)
	}
	return b.err
}

func (s *Store) write(changes []Change) error {
	if s.closed {
		return os.ErrClosed
	}
	if err := s.keepLock(); err != nil {
		return err
	}
	rescued, err := s.leaveIfReplaced()
	if err != nil {
		return err
	}
	if err := s.connect(); err != nil {
		return err
	}
	err = classify(transact(s.db, func(tx *sql.Tx) error {
		if s.Health().Err != nil {
			if err := setFormat(tx, len(migrations)); err != nil {
				return err
			}
		}
		return write(tx, append([]Change{{Put: rescued}}, changes...))
	}))
	now := statFiles(s.path)
	if s.files.moved(now) {
		return errors.Join(err, errMoved)
	}
	s.files = now
	switch {
	case errors.Is(err, ErrCorrupt):
		return errors.Join(err, s.replace(err))
	case err != nil && code(err) != sqlite3.SQLITE_BUSY:
		_ = s.disconnect() // a fresh connection sees a disk that was mounted anew
	}
	return err
}

func (s *Store) setHealth(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case err != nil && s.health.Err == nil:
		s.log.Error("store cannot be written", "path", s.path, "error", err)
	case err == nil && s.health.Err != nil:
		s.log.Info("store can be written again", "path", s.path)
	}
	s.health.Err = err
}

// Health returns the store's present health. It does not wait for the disk.
func (s *Store) Health() Health {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.health
}

// Close waits for a commit that is under way and releases the store.
func (s *Store) Close() error {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.closed = true
	err := s.disconnect()
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
		s.lock = nil
	}
	return err
}
