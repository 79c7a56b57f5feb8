package store

import (
	"errors"
	"os"
)

// files is how a store's files stood after the last write. Each is nil if it
// was not there. SQLite goes on writing to a file that has lost its name, and a
// restart would find none of that.
type files struct{ main, wal os.FileInfo }

func statFiles(path string) (f files) {
	f.main, _ = os.Stat(path)
	f.wal, _ = os.Stat(path + "-wal")
	return f
}

// moved reports whether a name has stopped leading to the file that is open.
func (f files) moved(now files) bool {
	return !os.SameFile(f.main, now.main) || f.wal != nil && !os.SameFile(f.wal, now.wal)
}

// overwritten reports whether another program has written over a file in place.
// One that goes through SQLite makes only the write-ahead log grow.
func (f files) overwritten(now files) bool {
	return os.SameFile(f.main, now.main) && (f.main.Size() != now.main.Size() || !f.main.ModTime().Equal(now.main.ModTime())) ||
		os.SameFile(f.wal, now.wal) && now.wal.Size() < f.wal.Size()
}

// errMoved fails a commit during which the files went. The next one starts anew.
var errMoved = errors.New("the file was deleted or replaced during the write")

// keepLock takes the lock again if its file has gone, before a second daemon does.
func (s *Store) keepLock() error {
	if s.lock != nil {
		held, _ := s.lock.Stat()
		named, _ := os.Stat(s.path + lockSuffix)
		if os.SameFile(held, named) {
			return nil
		}
		s.lock.Close()
	}
	var err error
	s.lock, err = lock(s.path)
	return err
}

// leaveIfReplaced gives up files that were deleted or replaced, and sets aside
// what has taken their place. It returns the records that the new store must get.
func (s *Store) leaveIfReplaced() (rescued Contents, err error) {
	if s.files.main == nil {
		return Contents{}, nil
	}
	now := statFiles(s.path)
	overwritten := s.db != nil && s.files.overwritten(now) // opening and closing write too
	if !overwritten && !s.files.moved(now) {
		return Contents{}, nil
	}
	// What cannot be read through the open files is left to the store's owner,
	// who sees Health.Renewals grow.
	if s.db != nil && !overwritten {
		if contents, err := read(s.db); err == nil {
			rescued = contents
		}
	}
	// Before the close, which would copy our log into a file that is not ours.
	aside, err := setAside(s.path, "replaced")
	if err != nil {
		return Contents{}, err
	}
	_ = s.disconnect() // nothing more is written to these files
	s.files = files{}
	s.log.Warn("store was deleted or replaced while in use; writing a new one", "path", s.path, "leftovers", aside+"*")
	s.mu.Lock()
	s.health.Replaced = true
	s.health.Renewals++
	s.mu.Unlock()
	return rescued, nil
}
