package sipua

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"mcpttd/client/message"
)

// maxChallenges ends a request that is told "stale" for ever.
const maxChallenges = 4

// The two parties that may challenge (RFC 3261 22.2, 22.3).
const (
	byServer = iota
	byProxy
	challengers
)

var (
	challengeHeader = [challengers]string{"WWW-Authenticate", "Proxy-Authenticate"}
	answerHeader    = [challengers]string{"Authorization", "Proxy-Authorization"}
)

// credentials let a sender answer its last challenges again without being
// asked, which saves a round trip.
type credentials struct {
	password string
	reading  bool // the password file is being read
	last     [challengers]*challenge
}

// authentication is what one transaction has been asked, and has answered.
type authentication struct {
	own     [challengers]*challenge
	count   int
	sent    [challengers]*challenge // answered by the last attempt
	noReuse bool                    // only its own are answered
}

// challenges returns those that the next attempt answers.
func (tx *Transaction) challenges() [challengers]*challenge {
	own, last := tx.auth.own, tx.sender.last
	if tx.auth.noReuse {
		return own
	}
	return [challengers]*challenge{cmp.Or(own[byServer], last[byServer]), cmp.Or(own[byProxy], last[byProxy])}
}

// forgetNonces keeps later requests from using the nonces of a refused attempt.
// It reports whether one of them came from an earlier request.
func (tx *Transaction) forgetNonces() (reused bool) {
	for by, c := range tx.auth.sent {
		if tx.sender.last[by] == c {
			tx.sender.last[by] = nil
		}
		reused = reused || c != tx.auth.own[by]
	}
	return reused
}

func (tx *Transaction) username() string {
	return cmp.Or(tx.sender.account.Username, tx.sender.account.PublicID.User())
}

func (tx *Transaction) authorization() []message.Header {
	var headers []message.Header
	uri, _ := tx.dialog.routing()
	for by, c := range tx.challenges() {
		switch {
		case c != nil:
			answer := c.answer(tx.method, uri, tx.Body, tx.username(), tx.sender.password)
			headers = append(headers, message.Header{Name: answerHeader[by], Value: answer})
		case by == byServer && tx.binding != nil && strings.Contains(tx.username(), "@"):
			// An IMS core finds the user by this private identity (TS 24.229 5.1.1.2.3).
			empty := digest.Credentials{Username: tx.username(), Realm: tx.sender.account.PublicID.Host(), URI: uri}
			headers = append(headers, message.Header{Name: answerHeader[by], Value: empty.String()})
		}
	}
	return headers
}

// challenged answers a 401 or 407. A second challenge from the same party means
// that it refuses the password, unless it says that only the nonce was stale.
func (ua *UA) challenged(tx *Transaction, res *sip.Response) {
	s, by := tx.sender, byServer
	if res.StatusCode == sip.StatusProxyAuthRequired {
		by = byProxy
	}
	c, err := pickChallenge(res.GetHeaders(challengeHeader[by]))
	tx.auth.count++
	switch {
	case tx.stopped.Load():
		res, err = nil, errStopped
	case tx.lastAttempt:
		ua.end(tx, res, nil)
		return
	case err != nil:
	case s.account.PasswordFile == "":
		err = errors.New("a password is asked for, and the user has no password_file")
	case tx.auth.own[by] != nil && !c.Stale:
		err = fmt.Errorf("the password of %q is not accepted", tx.username())
	case tx.auth.count > maxChallenges:
		err = errors.New("the challenges do not end")
	}
	if err != nil {
		s.last[by] = nil
		ua.end(tx, res, err)
		return
	}

	if last := s.last[by]; last == nil || last.Nonce != c.Nonce || last.Realm != c.Realm {
		s.last[by] = c
	}
	tx.auth.own[by] = s.last[by]
	ua.readPassword(s)
	ua.enqueue(tx)
}

// readPassword holds a sender's requests while its password is read. It is read
// for each challenge, so that a new one needs no reload. If the file has become
// unreadable, the last password serves.
func (ua *UA) readPassword(s *sender) {
	if s.reading {
		return
	}
	s.reading = true
	path := s.account.PasswordFile
	ua.loop.start(func() {
		password, err := readSecret("password file", path)
		ua.loop.post(func() {
			s.reading = false
			if err == nil {
				s.password = password
			} else if s.password == "" {
				s.last = [challengers]*challenge{}
				for _, tx := range slices.Clone(s.queue) {
					if tx.auth.count > 0 {
						ua.end(tx, nil, err)
					}
				}
			}
			ua.flush(s)
		})
	})
}
