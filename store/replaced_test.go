package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
)

var bob = Client{User: "sip:bob@mcx.example.org", ID: "urn:uuid:2"}

func TestFilesThatGoAreWrittenAnew(t *testing.T) {
	other := []byte("what somebody has put in its place")
	for name, c := range map[string]struct {
		damage  func(path string) error
		rescued bool // or else the owner must commit again
		foreign bool // a file that is not ours must be kept
	}{
		"store deleted":  {damage: os.Remove, rescued: true},
		"log deleted":    {damage: func(path string) error { return os.Remove(path + "-wal") }, rescued: true},
		"folder deleted": {damage: func(path string) error { return os.RemoveAll(filepath.Dir(path)) }, rescued: true},
		"folder moved":   {damage: func(path string) error { return os.Rename(filepath.Dir(path), filepath.Dir(path)+"2") }, rescued: true},
		"store replaced": {rescued: true, foreign: true, damage: func(path string) error {
			return errors.Join(os.WriteFile(path+"2", other, 0o600), os.Rename(path+"2", path))
		}},
		"store overwritten": {damage: func(path string) error { return os.WriteFile(path, other, 0o600) }, foreign: true},
		"store emptied":     {damage: func(path string) error { return os.Truncate(path, 0) }},
		"log emptied":       {damage: func(path string) error { return os.Truncate(path+"-wal", 0) }},
	} {
		t.Run(name, func(t *testing.T) {
			path := filled(t)
			s, _ := open(t, path)
			commit(t, s, Change{Put: everything()})
			if err := c.damage(path); err != nil {
				t.Fatal(err)
			}
			commit(t, s, Change{Put: Contents{Clients: []Client{bob}}})
			commit(t, s, Change{})

			if got := s.Health(); got != (Health{Replaced: true, Renewals: 1}) {
				t.Errorf("the health is %+v", got)
			}
			var want Contents
			if c.rescued {
				want = everything()
			}
			want.Clients = append(want.Clients, bob)
			_, got := open(t, crashed(t, path))
			expect(t, got, want)
			if _, _, err := Open(path, quiet); !errors.Is(err, ErrInUse) {
				t.Errorf("a second daemon gets %v", err)
			}
			if c.foreign && !holdsFile(t, filepath.Dir(path), other) {
				t.Error("the other file is lost")
			}
		})
	}
}

func holdsFile(t *testing.T, folder string, content []byte) bool {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if bytes.Equal(readFile(t, filepath.Join(folder, entry.Name())), content) {
			return true
		}
	}
	return false
}

func TestOwnWritesAndReadersAreNoReplacement(t *testing.T) {
	path := filled(t)
	s, _ := open(t, path)
	large := Location{User: alice, Configuration: make([]byte, 1<<20)}
	for i := range 12 { // enough for the log to be emptied into the main file and cut back
		large.Configuration = bytes.Repeat([]byte{byte(i)}, len(large.Configuration))
		commit(t, s, Change{Put: Contents{Locations: []Location{large}}})
		execOn(t, path, "SELECT count(*) FROM client")
	}
	if got := s.Health(); got != (Health{}) {
		t.Errorf("the health is %+v", got)
	}
}

func TestSecondDaemonKeepsTheFolderThatItHasMade(t *testing.T) {
	path := filled(t)
	first, _ := open(t, path)
	if err := os.RemoveAll(filepath.Dir(path)); err != nil {
		t.Fatal(err)
	}
	second, _ := open(t, path)
	if err := first.Commit(Change{}); !errors.Is(err, ErrInUse) {
		t.Errorf("the first daemon gets %v", err)
	}
	first.Close()
	commit(t, second, Change{Put: everything()})
	if got := second.Health(); got != (Health{}) {
		t.Errorf("the second one's health is %+v", got)
	}
}
