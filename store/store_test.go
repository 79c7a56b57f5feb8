package store

import (
	"bytes"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mcpttd/radio"
)

const alice = "sip:alice@mcx.example.org"

var (
	quiet = slog.New(slog.DiscardHandler)
	tmgi  = radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01\x99\xf9\x07"}
	mbsID = radio.BearerID{System: radio.MBS, ID: "\x00\x00\x02\x99\xf9\x07"}
)

// everything has a record of each kind, with every field in use.
func everything() Contents {
	return Contents{
		Announcements: []Announcement{{
			User: alice, Server: "sip:mbms@mcx.example.org", SDP: "v=0\r\ns=\xe9'; DROP TABLE sdp; --\r\n",
			GPMS: 3, MaxCID: 15, ReportWarnings: true, PreviousMIKEY: []byte{1, 26, 0},
			Bearer: radio.Bearer{
				BearerID: tmgi, Areas: []radio.Area{radio.MBMSArea(0), radio.MBMSArea(65535)},
				Frequency: new(uint64(1 << 63)), QCI: new(65), MBSFNArea: new(uint8(7)),
				Alternatives: []radio.Octets{"\x00\x00\x01\x00\xf1\x10"},
			},
		}, {
			User: alice, Server: "sip:mbs@mcx.example.org", ReportJoin: true, Whole: []byte(`{"GPMS":0}`),
			Bearer: radio.Bearer{
				BearerID: mbsID, Areas: []radio.Area{radio.MBSArea("\x99\xf9\x07\x00\x00\x01")}, Mode: radio.Multicast,
				GroupID: "17", FSAIDs: []radio.Octets{"\x00\x00\x09"}, PLMNs: []radio.PLMN{"999070"},
				DNN: "mcx", SNSSAI: "1-000001", IPInformation: []string{"192.0.2.1"},
			},
		}},
		Beliefs: []Belief{
			{User: alice, PublicID: "sip:alice@ims.example.org", Server: "sip:mbms@mcx.example.org", Bearer: tmgi},
			{User: alice, PublicID: "sip:alice@ims.example.org", Server: "sip:mbs@mcx.example.org", Bearer: mbsID,
				Session: "sip:session@mcx.example.org;gr=1", Join: true},
		},
		FloorKeys: []FloorKeys{{
			User:     alice,
			Messages: []KeyMessage{{Server: "sip:mbms@mcx.example.org", MIKEY: []byte{1, 26, 5}}},
			Uses:     []KeyUse{{Current: 0x60000001}, {Group: "sip:fire@mcx.example.org", Current: 0xf0000002, Previous: 0x60000001, Message: 1}},
		}},
		Locations: []Location{{User: alice, Server: "sip:location@mcx.example.org", Configuration: []byte("<location-info/>")}},
		Clients:   []Client{{User: alice, ID: "urn:uuid:6c0f1d5e-0000-4000-8000-000000000001"}},
		Legs: []Leg{
			{User: alice, Group: "sip:chat@mcx.example.org", Session: "sip:s2@mcx.example.org", Chat: true, Dialog: []byte(`{"call_id":"2"}`)},
			{User: alice, Group: "sip:fire@mcx.example.org", Session: "sip:s1@mcx.example.org", Dialog: []byte(`{"call_id":"1"}`)},
		},
	}
}

func open(t *testing.T, path string) (*Store, Contents) {
	t.Helper()
	s, contents, err := Open(path, quiet)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s, contents
}

func commit(t *testing.T, s *Store, c Change) {
	t.Helper()
	if err := s.Commit(c); err != nil {
		t.Fatal(err)
	}
}

// filled returns the path of a closed store that holds everything.
func filled(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "a folder?#%", "state.db")
	s, _ := open(t, path)
	commit(t, s, Change{Put: everything()})
	s.Close()
	return path
}

func execOn(t *testing.T, path, statement string) {
	t.Helper()
	db, err := connect(path, "")
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Exec(statement); err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func writeFile(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, got, want Contents) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmp.AllowUnexported(radio.Area{})); diff != "" {
		t.Errorf("contents (-want +got):\n%s", diff)
	}
}

func scalar(t *testing.T, db *sql.DB, query string) string {
	t.Helper()
	var value string
	if err := db.QueryRow(query).Scan(&value); err != nil {
		t.Fatal(err)
	}
	return value
}

func TestEveryRecordComesBack(t *testing.T) {
	_, got := open(t, filled(t))
	expect(t, got, everything())
}

func TestCommitsAreDurableAndPrivate(t *testing.T) {
	path := filled(t)
	s, _ := open(t, path)
	if mode, sync := scalar(t, s.db, "PRAGMA journal_mode"), scalar(t, s.db, "PRAGMA synchronous"); mode != "wal" || sync != "2" {
		t.Errorf("journal_mode %s, synchronous %s; want wal and 2 (full)", mode, sync)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("file mode: %v, %v; want 0600", info, err)
	}
}

func TestDeletions(t *testing.T) {
	path, all := filled(t), everything()
	s, _ := open(t, path)
	commit(t, s, Change{
		Cancel:  []Cancellation{{User: alice, Bearer: tmgi}, {User: "sip:bob@mcx.example.org", Bearer: mbsID}},
		Clear:   all.Beliefs[:1],
		EndLegs: []Leg{{User: alice, Group: all.Legs[0].Group}},
		Put:     Contents{FloorKeys: []FloorKeys{{User: alice}}},
	})
	s.Close()

	all.Announcements, all.Beliefs, all.FloorKeys = all.Announcements[1:], all.Beliefs[1:], nil
	all.Legs = all.Legs[1:]
	_, got := open(t, path)
	expect(t, got, all)
}

func TestSDPLivesAsLongAsABearerUsesIt(t *testing.T) {
	s, _ := open(t, filepath.Join(t.TempDir(), "state.db"))
	put := func(id radio.BearerID, sdp string) Change {
		return Change{Put: Contents{Announcements: []Announcement{{User: alice, Bearer: radio.Bearer{BearerID: id}, SDP: sdp}}}}
	}
	for i, step := range []struct {
		change Change
		want   string
	}{
		{put(tmgi, "a"), "1"},
		{put(mbsID, "a"), "1"},
		{put(tmgi, "b"), "2"},
		{put(mbsID, "b"), "1"},
		{Change{Cancel: []Cancellation{{alice, tmgi}}}, "1"},
		{Change{Cancel: []Cancellation{{alice, mbsID}}}, "0"},
	} {
		commit(t, s, step.change)
		if got := scalar(t, s.db, "SELECT count(*) FROM sdp"); got != step.want {
			t.Errorf("step %d: %s SDPs stored, want %s", i, got, step.want)
		}
	}
}

func TestFailedChangeLeavesNothing(t *testing.T) {
	path := filled(t)
	s, _ := open(t, path)
	twice := KeyUse{Group: "sip:fire@mcx.example.org"}
	err := s.Commit(Change{
		Cancel: []Cancellation{{alice, tmgi}},
		Put:    Contents{FloorKeys: []FloorKeys{{User: alice, Uses: []KeyUse{twice, twice}}}},
	})
	if err == nil || s.Health().Err == nil {
		t.Fatalf("Commit: %v, health %v; want errors", err, s.Health().Err)
	}
	commit(t, s, Change{})
	if err := s.Health().Err; err != nil {
		t.Errorf("health after a good commit: %v", err)
	}
	s.Close()
	_, got := open(t, path)
	expect(t, got, everything())
}

func TestConcurrentCommitsAllArrive(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	s, _ := open(t, path)
	var users sync.WaitGroup
	for i := range 256 {
		users.Go(func() {
			if err := s.Commit(Change{Put: Contents{Clients: []Client{{User: fmt.Sprint(i), ID: "x"}}}}); err != nil {
				t.Error(err)
			}
		})
	}
	users.Wait()
	s.Close()
	if _, got := open(t, path); len(got.Clients) != 256 {
		t.Errorf("%d clients stored, want 256", len(got.Clients))
	}
}

func TestSecondDaemonIsRefused(t *testing.T) {
	path := filled(t)
	link := filepath.Join(t.TempDir(), "link.db")
	if err := os.Symlink(path, link); err != nil {
		t.Fatal(err)
	}
	open(t, path)
	for _, name := range []string{path, link} {
		if _, _, err := Open(name, quiet); !errors.Is(err, ErrInUse) {
			t.Errorf("Open(%s): %v, want ErrInUse", name, err)
		}
	}
	if err := Check(path); err != nil {
		t.Errorf("Check of a store in use: %v", err)
	}
}

func TestRefusedStoresAreUntouched(t *testing.T) {
	for statement, want := range map[string]error{
		"PRAGMA user_version = 99":  ErrNewer,
		"PRAGMA application_id = 7": errForeign,
	} {
		path := filled(t)
		execOn(t, path, statement)
		before := readFile(t, path)
		if _, _, err := Open(path, quiet); !errors.Is(err, want) {
			t.Errorf("after %s: %v, want %v", statement, err, want)
		}
		if !bytes.Equal(before, readFile(t, path)) {
			t.Errorf("after %s: the file was changed", statement)
		}
	}
}

// What cannot be read may be whole, so it is not set aside as a corrupt store is.
func TestUnreadableStoreStaysInPlace(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	if err := os.Mkdir(path, 0o700); err != nil {
		t.Fatal(err)
	}
	if _, _, err := Open(path, quiet); !errors.Is(err, syscall.EISDIR) {
		t.Errorf("got %v, want %v", err, syscall.EISDIR)
	}
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		t.Errorf("it was moved or replaced: %v", err)
	}
}

func TestNewerFormatOnlyInTheLogIsRefused(t *testing.T) {
	path := filled(t)
	crashed, err := connect(path, readWrite)
	if err != nil {
		t.Fatal(err)
	}
	defer crashed.Close()
	if _, err := crashed.Exec("PRAGMA user_version = 99"); err != nil {
		t.Fatal(err)
	}
	if _, _, err := Open(path, quiet); !errors.Is(err, ErrNewer) {
		t.Errorf("Open: %v, want ErrNewer", err)
	}
}

func TestCorruptStoreIsSetAside(t *testing.T) {
	for name, damage := range map[string]func(t *testing.T, path string){
		"not SQLite": func(t *testing.T, path string) { writeFile(t, path, bytes.Repeat([]byte("junk"), 2000)) },
		"cut short":  func(t *testing.T, path string) { writeFile(t, path, readFile(t, path)[:6000]) },
		"pages overwritten": func(t *testing.T, path string) {
			data := readFile(t, path)
			copy(data[4096:], bytes.Repeat([]byte{0xff}, 3*4096))
			writeFile(t, path, data)
		},
		"table missing": func(t *testing.T, path string) { execOn(t, path, "DROP TABLE belief") },
		"table missing in format 1": func(t *testing.T, path string) {
			execOn(t, path, "DROP TABLE leg; DROP TABLE announcement; PRAGMA user_version = 1")
		},
		"senseless row": func(t *testing.T, path string) { execOn(t, path, "UPDATE announcement SET bearer = '{'") },
	} {
		t.Run(name, func(t *testing.T) {
			path := filled(t)
			damage(t, path)
			damaged := readFile(t, path)

			s, got := open(t, path)
			expect(t, got, Contents{})
			if aside := s.Health().SetAside; aside == "" || !bytes.Equal(readFile(t, aside), damaged) {
				t.Errorf("set aside as %q; want the damaged file unchanged", aside)
			}
			commit(t, s, Change{Put: everything()})
		})
	}
}

func TestCorruptionWhileRunning(t *testing.T) {
	path := filled(t)
	s, _ := open(t, path)
	execOn(t, path, "DROP TABLE belief")
	if err := s.Commit(Change{Put: everything()}); !errors.Is(err, ErrCorrupt) || s.Health().SetAside == "" {
		t.Fatalf("Commit: %v, health %+v; want ErrCorrupt and a file set aside", err, s.Health())
	}
	commit(t, s, Change{Put: everything()})
}

func TestMigrationKeepsRecordsOrChangesNothing(t *testing.T) {
	s, _ := open(t, filled(t))
	next := slices.Concat(migrations, []string{"ALTER TABLE client ADD COLUMN note TEXT"})

	if err := migrate(s.db, append(next[:len(next):len(next)], "not SQL")); err == nil {
		t.Error("a broken step was accepted")
	}
	if got, want := scalar(t, s.db, "PRAGMA user_version"), fmt.Sprint(len(migrations)); got != want {
		t.Errorf("format %s after a failed migration, want %s", got, want)
	}
	if err := migrate(s.db, next); err != nil {
		t.Fatal(err)
	}
	if got, want := scalar(t, s.db, "PRAGMA user_version"), fmt.Sprint(len(next)); got != want {
		t.Errorf("format %s after migrating, want %s", got, want)
	}
	got, err := read(s.db)
	if err != nil {
		t.Fatal(err)
	}
	expect(t, got, everything())
}

// crashed returns the path of a copy of an open store's files, as a crash leaves them.
func crashed(t *testing.T, path string) string {
	t.Helper()
	copied := filepath.Join(t.TempDir(), "state.db")
	for _, suffix := range []string{"", "-wal"} {
		writeFile(t, copied+suffix, readFile(t, path+suffix))
	}
	return copied
}

func TestLogWithoutItsStoreIsSetAside(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"empty":     func(path string) error { return os.Truncate(path, 0) },
		"one octet": func(path string) error { return os.Truncate(path, 1) },
		"missing":   os.Remove,
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := open(t, filepath.Join(t.TempDir(), "state.db"))
			commit(t, s, Change{Put: everything()})
			path := crashed(t, s.path)
			log := readFile(t, path+"-wal")
			if err := damage(path); err != nil {
				t.Fatal(err)
			}

			if err := Check(path); !errors.Is(err, ErrCorrupt) {
				t.Errorf("Check: %v, want ErrCorrupt", err)
			}
			s, got := open(t, path)
			expect(t, got, Contents{})
			if aside := s.Health().SetAside; aside == "" || !bytes.Equal(readFile(t, aside+"-wal"), log) {
				t.Errorf("set aside as %q; want the log unchanged", aside)
			}
			commit(t, s, Change{Put: everything()})
		})
	}
}

// inFormat1 returns a store as format 1 has it, and what it holds.
func inFormat1(t *testing.T) (string, Contents) {
	path, all := filled(t), everything()
	execOn(t, path, `DROP TABLE leg; ALTER TABLE announcement DROP COLUMN whole; ALTER TABLE key_use DROP COLUMN message;
		PRAGMA user_version = 1`)
	all.Legs, all.Announcements[1].Whole, all.FloorKeys[0].Uses[1].Message = nil, nil, 0
	return path, all
}

func TestFormat1IsMigrated(t *testing.T) {
	path, want := inFormat1(t)
	s, got := open(t, path)
	expect(t, got, want)
	commit(t, s, Change{Put: everything()})
	s.Close()
	_, got = open(t, path)
	expect(t, got, everything())
}

// What the server believes must be withdrawn also after an upgrade on a full or read-only disk.
func TestFormat1IsReadWhereItCannotBeMigrated(t *testing.T) {
	path, want := inFormat1(t)
	writer, err := connect(path, readWrite)
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	blocking, err := writer.Begin()
	if err != nil {
		t.Fatal(err)
	}

	s, got := open(t, path)
	expect(t, got, want)
	if s.Health().Err == nil {
		t.Error("the store counts as writable")
	}
	if err := blocking.Rollback(); err != nil {
		t.Fatal(err)
	}
	commit(t, s, Change{Put: everything()})
}

func TestContentsByUser(t *testing.T) {
	all := everything()
	all.Clients = append(all.Clients, bob)
	parts := all.ByUser()
	expect(t, *parts[alice], everything())
	expect(t, *parts[bob.User], Contents{Clients: []Client{bob}})
}
