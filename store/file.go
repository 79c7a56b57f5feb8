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

const lockSuffix = ".lock"

// Pragmas go in the data source name so that they reach every connection. The
// driver runs them in alphabetical order, and locking_mode must come before any
// that reads the file: hence "main.".
const (
	readWrite = "_txlock=immediate&_pragma=busy_timeout(2000)&_pragma=main.journal_mode(WAL)&_pragma=synchronous(FULL)" +
		"&_pragma=foreign_keys(1)&_pragma=main.cache_size(-256)&_pragma=main.journal_size_limit(1048576)"
	// exclusive keeps the log's index in memory, and so keeps other programs out.
	exclusive = "&_pragma=locking_mode(EXCLUSIVE)"
	readOnly  = "mode=ro&_pragma=busy_timeout(500)&_pragma=cache_size(-256)"
	// fileOnly ignores the write-ahead log, and so needs no file beside the store.
	fileOnly = "mode=ro&immutable=1&_pragma=cache_size(-256)"
	// unshared needs no index file and takes no locks. It is for a disk on which
	// that file cannot be made or mapped, and for a store that is held exclusively.
	unshared = "mode=ro&vfs=unix-none" + exclusive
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

// connectReadWrite opens the store for the daemon. SQLite shares the index of its
// log through a writable map of a file, which JFFS2 and others refuse. The index
// can be rebuilt from the log, so commits are as durable without it.
func connectReadWrite(path string) (*sql.DB, error) {
	db, err := connect(path, readWrite)
	if err != nil {
		return nil, err
	}
	_, err = db.Exec("PRAGMA user_version")
	if e, ok := errors.AsType[*sqlite.Error](err); ok && e.Code() == sqlite3.SQLITE_IOERR_SHMMAP {
		db.Close()
		return connect(path, readWrite+exclusive)
	}
	return db, nil // another error comes again with the first statement
}

// connectReadOnly opens the store in a way that changes nothing on the disk.
func connectReadOnly(path string) (*sql.DB, error) {
	if !hasLog(path) {
		return connect(path, fileOnly)
	}
	db, err := connect(path, readOnly)
	if err != nil {
		return nil, err
	}
	_, err = db.Exec("PRAGMA user_version")
	switch code(err) {
	case sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY:
		db.Close()
		return connect(path, unshared)
	}
	return db, nil
}

func hasLog(path string) bool {
	log, err := os.Stat(path + "-wal")
	return err == nil && log.Size() > 0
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
	empty := errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF)
	switch {
	case empty && hasLog(path): // SQLite would delete the log, and say nothing
		return fmt.Errorf("%w: it is empty or missing, and its write-ahead log is not", ErrCorrupt)
	case empty:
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
// the file has no SQLite header. The error is [io.EOF] for a file that SQLite
// takes for empty, which is one of a single octet too.
func formatInHeader(path string) (int, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	header, err := io.ReadAll(io.LimitReader(file, 64))
	if err == nil && len(header) <= 1 {
		return 0, io.EOF
	}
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
	file, err := os.OpenFile(path+lockSuffix, os.O_RDONLY|os.O_CREATE, 0o600)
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
func setAside(path, reason string) (string, error) {
	aside := path + "." + reason + "-" + time.Now().UTC().Format("20060102T150405.000000Z")
	// The log goes first: it must never be left beside a fresh store.
	for _, suffix := range []string{"-wal", "-shm", ""} {
		if err := os.Rename(path+suffix, aside+suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", fmt.Errorf("setting the %s file aside: %w", reason, err)
		}
	}
	return aside, nil
}
