package store

import (
	"database/sql"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// What can be wrong with a store file.
var (
	ErrInUse   = errors.New("another mcpttd is using it")
	ErrNewer   = errors.New("a newer mcpttd wrote it")
	ErrCorrupt = errors.New("the file is corrupt")

	errForeign = errors.New("it is the database of another program")
)

func newerError(format int) error {
	return fmt.Errorf("%w (format %d, and this version knows %d): upgrade again, or move the file away",
		ErrNewer, format, len(migrations))
}

// Pragmas go in the data source name so that they reach every connection.
const (
	readWrite = "_txlock=immediate&_pragma=busy_timeout(2000)&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)" +
		"&_pragma=foreign_keys(1)&_pragma=cache_size(-256)&_pragma=journal_size_limit(1048576)"
	readOnly = "mode=ro&_pragma=busy_timeout(2000)&_pragma=cache_size(-256)"
	// fileOnly ignores the write-ahead log, and so needs no file beside the store.
	fileOnly = "mode=ro&immutable=1&_pragma=cache_size(-256)"
	// unshared keeps the log's index in memory and takes no locks, for a disk on
	// which the index file cannot be made.
	unshared = "mode=ro&vfs=unix-none&_pragma=locking_mode(EXCLUSIVE)"
)

func connect(path, options string) (*sql.DB, error) {
	name := url.URL{Scheme: "file", Path: path, RawQuery: options}
	db, err := sql.Open("sqlite", name.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	return db, nil
}

// connectReadOnly opens the store in a way that changes nothing on the disk.
func connectReadOnly(path string) (*sql.DB, error) {
	if log, err := os.Stat(path + "-wal"); err != nil || log.Size() == 0 {
		return connect(path, fileOnly)
	}
	db, err := connect(path, readOnly)
	if err != nil {
		return nil, err
	}
	if _, err := db.Exec("PRAGMA user_version"); code(err) == sqlite3.SQLITE_CANTOPEN || code(err) == sqlite3.SQLITE_IOERR {
		db.Close()
		return connect(path, unshared)
	}
	return db, nil
}

// Check reports, without changing it, why the store at path could not be used
// as it is: [ErrNewer], [ErrCorrupt] or another error. A store that does not
// exist yet is fine, and so is one that a daemon is using.
func Check(path string) error {
	path, err := resolve(path)
	if err != nil {
		return err
	}
	// The header is believed first: a newer format may be one that this
	// version of SQLite takes for corruption.
	format, err := formatInHeader(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case format > len(migrations):
		return newerError(format)
	}

	db, err := connectReadOnly(path)
	if err != nil {
		return err
	}
	defer db.Close()
	var application, tables int
	var verdict string
	err = db.QueryRow(`SELECT user_version, application_id, (SELECT count(*) FROM sqlite_schema), quick_check
		FROM pragma_user_version, pragma_application_id, pragma_quick_check`).Scan(&format, &application, &tables, &verdict)
	switch {
	case err != nil:
		return classify(err)
	case format > len(migrations):
		return newerError(format)
	case verdict != "ok" || format < 0:
		return fmt.Errorf("%w: %s", ErrCorrupt, strings.Join(strings.Fields(verdict), " "))
	case application != applicationID && tables > 0:
		return errForeign
	}
	return nil
}

// formatInHeader returns the user_version in the file's own header, or 0 if
// the file has no SQLite header.
func formatInHeader(path string) (int, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	header, err := io.ReadAll(io.LimitReader(file, 64))
	if err != nil || len(header) < 64 || string(header[:16]) != "SQLite format 3\x00" {
		return 0, err
	}
	return int(int32(binary.BigEndian.Uint32(header[60:]))), nil
}

// resolve gives one name to a store that can be reached by several.
func resolve(path string) (string, error) {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	return filepath.Abs(path)
}

// classify marks SQLite's ways of saying that the file is damaged. Our
// statements are fixed, so one that no longer fits the tables is among them.
func classify(err error) error {
	switch code(err) {
	case sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB:
		return fmt.Errorf("%w: %w", ErrCorrupt, err)
	case sqlite3.SQLITE_ERROR:
		if text := err.Error(); strings.Contains(text, "no such") || strings.Contains(text, "unsupported file format") {
			return fmt.Errorf("%w: %w", ErrCorrupt, err)
		}
	}
	return err
}

// code returns SQLite's primary result code, or 0 for another kind of error.
func code(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code() & 0xff
	}
	return 0
}

// lock takes the lock that keeps a second daemon out. It is on a file of its
// own because closing any descriptor of the store would drop SQLite's locks.
func lock(path string) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path+".lock", os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		file.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, ErrInUse
		}
		return nil, fmt.Errorf("locking: %w", err)
	}
	return file, nil
}

// create makes a missing store, private to the daemon's user, and finds out
// whether an existing one may be written.
func create(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	return file.Close()
}

// setAside renames the store and its log, and returns the new name.
func setAside(path string) (string, error) {
	aside := path + ".corrupt-" + time.Now().UTC().Format("20060102T150405.000000Z")
	// The log goes first: it must never be left beside a fresh store.
	for _, suffix := range []string{"-wal", "-shm", ""} {
		if err := os.Rename(path+suffix, aside+suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", fmt.Errorf("setting the corrupt file aside: %w", err)
		}
	}
	return aside, nil
}
