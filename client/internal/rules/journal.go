package rules

import (
	"fmt"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/store"
)

// row is whether a report is in the store.
type row uint8

const (
	absent row = iota
	stored
	changing // a Save that adds or clears it is under way
	doubtful // such a Save has failed
)

// journal keeps in the store every report that the server may believe. A report
// is stored before it is asserted and cleared after its withdrawal is accepted.
// One Save runs at a time, and takes all that has gathered since the last.
type journal struct {
	r       *Rules
	waiting worklist[*report]
	writing []entry // nil if no Save is under way

	problem string // why the last Save failed
	retryAt time.Time
	alarm   alarm
}

type entry struct {
	report *report
	to     row
}

// Restore takes a belief that the store has kept over a restart. It is
// withdrawn unless it proves to hold again.
func (u *User) Restore(b store.Belief) error {
	var uris [3]sipuri.URI
	for i, text := range []string{b.Session, b.Server, b.PublicID} {
		if i == 0 && text == "" {
			continue
		}
		var err error
		if uris[i], err = sipuri.Parse(text); err != nil {
			return fmt.Errorf("stored belief about %s: %w", b.Bearer, err)
		}
	}
	k := listenReport
	if b.Join {
		k = joinReport
	}
	if rep := u.report(k, b.Bearer, uris[0], uris[1], uris[2]); rep != nil {
		rep.row = stored
		rep.restore()
	}
	return nil
}

// Saved takes the result of a [Save].
func (r *Rules) Saved(now time.Time, err error) {
	r.now = now
	j := &r.journal
	for _, e := range j.writing {
		e.report.row = e.to
		if err != nil {
			e.report.row = doubtful
		}
		e.report.markStale()
	}
	j.writing = nil

	problem := ""
	if err != nil {
		problem, j.retryAt = err.Error(), now.Add(storeRetry)
	}
	if problem != j.problem {
		j.problem = problem
		r.markAllStale()
	}
}

// StoreEmptied says that a corrupt store has been replaced by an empty one.
func (r *Rules) StoreEmptied() {
	for _, u := range r.users {
		for _, rep := range u.sortedReports() {
			if rep.row == stored {
				rep.row = doubtful
				rep.markStale()
			}
		}
	}
}

// wantedRow returns whether a report belongs in the store. A warning does not:
// the withdrawal of the listening status covers it.
func (rep *report) wantedRow() row {
	if rep.kind != warnReport && (rep.holds || rep.belief != disbelieved || rep.abandoned > 0) {
		return stored
	}
	return absent
}

func (rep *report) record() store.Belief {
	return store.Belief{
		User: rep.user.name, PublicID: rep.publicURI.String(), Server: rep.serverURI.String(),
		Bearer: rep.id, Session: rep.sessionURI.String(), Join: rep.kind == joinReport,
	}
}

func (j *journal) note(rep *report) {
	// While the store fails, a row that waits to be cleared counts as gone, so
	// that what was withdrawn is not asserted anew.
	if j.problem != "" && rep.row == stored && rep.wantedRow() == absent {
		rep.row = doubtful
	}
	if rep.row != changing && rep.row != rep.wantedRow() {
		j.waiting.add(rep)
	}
}

// markStale has nothing to do: flush runs at every step.
func (j *journal) markStale() {}

func (j *journal) flush() {
	r := j.r
	if j.writing != nil || len(j.waiting.items) == 0 {
		return
	}
	if r.now.Before(j.retryAt) {
		r.alarms.set(&j.alarm, j, j.retryAt)
		return
	}
	var change store.Change
	j.waiting.drain(func(rep *report) {
		to := rep.wantedRow()
		switch to {
		case rep.row:
			return
		case stored:
			change.Put.Beliefs = append(change.Put.Beliefs, rep.record())
		default:
			change.Clear = append(change.Clear, rep.record())
		}
		rep.row, j.writing = changing, append(j.writing, entry{rep, to})
	})
	if j.writing != nil {
		r.emit(Save{change})
	}
}
