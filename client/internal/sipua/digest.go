package sipua

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"mcpttd/client/message"
)

const (
	// maxChallenges ends a request that is told "stale" for ever.
	maxChallenges      = 4
	maxChallengeLength = 2048
)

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

// challenge is a nonce, with the number of requests that have used it.
type challenge struct {
	*digest.Challenge
	count int
}

// credentials let a sender answer its last challenges again without being
// asked, which saves a round trip.
type credentials struct {
	password string
	reading  bool // the password file is being read
	last     [challengers]*challenge
}

// authentication is what one transaction has been asked.
type authentication struct {
	own   [challengers]*challenge
	count int
}

// challenges returns those that the next attempt answers.
func (tx *Transaction) challenges() [challengers]*challenge {
	own, last := tx.auth.own, tx.sender.last
	return [challengers]*challenge{cmp.Or(own[byServer], last[byServer]), cmp.Or(own[byProxy], last[byProxy])}
}

func (tx *Transaction) username() string {
	return cmp.Or(tx.sender.account.Username, tx.sender.account.PublicID.User())
}

func (tx *Transaction) authorization() []message.Header {
	var headers []message.Header
	uri, _ := tx.dialog.routing()
	for by, c := range tx.challenges() {
		if c == nil {
			continue
		}
		answer, err := digest.Digest(c.Challenge, digest.Options{
			Method: string(tx.method), URI: uri, Count: c.count + 1,
			Username: tx.username(), Password: tx.sender.password,
			GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(tx.Body)), nil },
		})
		if err == nil { // always, as only challenges that can be answered are kept
			headers = append(headers, message.Header{Name: answerHeader[by], Value: answer.String()})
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
	case tx.hushed.Load():
		res, err = nil, errHushed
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
		s.last[by] = &challenge{Challenge: c}
	}
	tx.auth.own[by] = s.last[by]
	ua.readPassword(s)
	ua.enqueue(tx)
}

// pickChallenge returns the first that we can answer (RFC 8760 2.4).
func pickChallenge(headers []sip.Header) (*digest.Challenge, error) {
	err := errors.New("there is no digest challenge to answer")
	for _, h := range headers {
		c, parseErr := digest.ParseChallenge(strings.ReplaceAll(h.Value(), "\t", " "))
		if parseErr != nil || len(h.Value()) > maxChallengeLength {
			continue
		}
		for i, qop := range c.QOP {
			c.QOP[i] = strings.ToLower(strings.TrimSpace(qop))
		}
		c.QOP = slices.DeleteFunc(c.QOP, func(qop string) bool { return qop == "" })
		switch {
		case digest.CanDigest(c):
			return c, nil
		case strings.HasPrefix(strings.ToUpper(c.Algorithm), "AKA"):
			err = errors.New(`IMS AKA is not supported: relay through the device's IMS stack with mode = "app"`)
		default:
			err = fmt.Errorf("digest algorithm %q with qop %q is not supported", printable(c.Algorithm), printable(strings.Join(c.QOP, ",")))
		}
	}
	return nil, err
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
