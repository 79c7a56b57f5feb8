package rules

import (
	"fmt"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/store"
)

// row is whether a claim is in the store.
type row uint8

const (
	absent row = iota
	stored
	changing // a Save that adds or clears it is under way
	doubtful // such a Save has failed
)

// journal keeps in the store every claim that the server may believe. A claim
// is stored before it is asserted and cleared after its withdrawal is accepted.
// One Save runs at a time, and takes all that has gathered since the last.
type journal struct {
	r       *Rules
	waiting worklist[*claim]
	writing []entry // nil if no Save is under way

	problem string // why the last Save failed
	retryAt time.Time
	alarm   alarm
}

type entry struct {
	claim *claim
	to    row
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
	k := listenClaim
	if b.Join {
		k = joinClaim
	}
	if c := u.claim(k, b.Bearer, uris[0], uris[1], uris[2]); c != nil {
		c.belief, c.row = uncertain, stored
		c.orphaned = c.ofSession() // no other claim stops the audio
		c.touch()
	}
	return nil
}

// Saved takes the result of a [Save].
func (r *Rules) Saved(now time.Time, err error) {
	r.now = now
	j := &r.journal
	for _, e := range j.writing {
		if e.claim.row = e.to; err != nil {
			e.claim.row = doubtful
		}
		e.claim.touch()
	}
	j.writing = nil

	problem := ""
	if err != nil {
		problem, j.retryAt = err.Error(), now.Add(storeRetry)
	}
	if problem != j.problem {
		j.problem = problem
		r.touchEverything()
	}
}

// StoreEmptied says that a corrupt store has been replaced by an empty one.
func (r *Rules) StoreEmptied() {
	for _, u := range r.users {
		for _, c := range u.sortedClaims() {
			if c.row == stored {
				c.row = doubtful
				c.touch()
			}
		}
	}
}

// wantedRow returns whether a claim belongs in the store. A warning does not:
// the withdrawal of the listening status covers it.
func (c *claim) wantedRow() row {
	if c.kind != warnClaim && (c.holds || c.belief != disbelieved || c.strays > 0) {
		return stored
	}
	return absent
}

func (c *claim) record() store.Belief {
	return store.Belief{
		User: c.user.name, PublicID: c.publicURI.String(), Server: c.serverURI.String(),
		Bearer: c.id, Session: c.sessionURI.String(), Join: c.kind == joinClaim,
	}
}

func (j *journal) note(c *claim) {
	// While the store fails, a row that waits to be cleared counts as gone, so
	// that what was withdrawn is not claimed anew.
	if j.problem != "" && c.row == stored && c.wantedRow() == absent {
		c.row = doubtful
	}
	if c.row != changing && c.row != c.wantedRow() {
		j.waiting.add(c)
	}
}

// touch has nothing to do: flush runs at every step.
func (j *journal) touch() {}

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
	j.waiting.drain(func(c *claim) {
		to := c.wantedRow()
		switch to {
		case c.row:
			return
		case stored:
			change.Put.Beliefs = append(change.Put.Beliefs, c.record())
		default:
			change.Clear = append(change.Clear, c.record())
		}
		c.row, j.writing = changing, append(j.writing, entry{c, to})
	})
	if j.writing != nil {
		r.emit(Save{change})
	}
}
