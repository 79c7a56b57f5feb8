package sipua

import (
	"bytes"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"mcpttd/client/internal/sipua/sipheader"
)

const maxChallengeLength = 2048

// sessionHash has the algorithms whose session variant is answered (RFC 7616 6.1).
var sessionHash = map[string]func(string) string{
	"MD5":         func(s string) string { return fmt.Sprintf("%x", md5.Sum([]byte(s))) },
	"SHA-256":     func(s string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(s))) },
	"SHA-512-256": func(s string) string { return fmt.Sprintf("%x", sha512.Sum512_256([]byte(s))) },
}

// challenge is a nonce, with the number of requests that have used it.
type challenge struct {
	digest.Challenge
	count int
	// A session variant has its own name here, and its hash in Algorithm. It keeps
	// one cnonce, as servers differ on whether the first or the latest counts.
	session, cnonce string
}

// pickChallenge returns the first that we can answer (RFC 8760 2.4).
func pickChallenge(headers []sip.Header) (*challenge, error) {
	err := errors.New("there is no digest challenge to answer")
	for _, h := range headers {
		for _, c := range readChallenges(h.Value()) {
			switch {
			case c.Nonce == "" || len(c.Realm+c.Nonce+c.Opaque) > maxChallengeLength:
			case digest.CanDigest(&c.Challenge):
				return c, nil
			case strings.HasPrefix(strings.ToUpper(c.Algorithm), "AKA"):
				err = errors.New(`IMS AKA is not supported: relay through the device's IMS stack with mode = "app"`)
			default:
				err = fmt.Errorf("digest algorithm %q with qop %q is not supported", printable(c.Algorithm), printable(strings.Join(c.QOP, ",")))
			}
		}
	}
	return nil, err
}

// readChallenges returns the digest challenges in one header (RFC 3261 25.1).
// Package digest has a parser too, but that minds the case of names, and gives
// up at an unknown parameter whose value is a token with a dot.
func readChallenges(value string) []*challenge {
	var all []*challenge
	c := &challenge{} // takes the parameters of other schemes
	for _, item := range sipheader.Split(value, ',') {
		name, text := sipheader.Pair(item)
		if words := strings.Fields(name); len(words) == 2 { // a scheme and its first parameter
			c, name = &challenge{}, words[1]
			if words[0] == "digest" {
				all = append(all, c)
			}
		}
		c.set(name, text)
	}
	return all
}

func (c *challenge) set(name, value string) {
	switch name {
	case "realm":
		c.Realm = value
	case "nonce":
		c.Nonce = value
	case "opaque":
		c.Opaque = value
	case "stale":
		c.Stale = strings.EqualFold(value, "true")
	case "userhash":
		c.Userhash = strings.EqualFold(value, "true")
	case "qop":
		c.QOP = sipheader.Split(strings.ToLower(value), ',')
	case "algorithm":
		c.Algorithm, c.session = value, ""
		hash, isSession := strings.CutSuffix(strings.ToUpper(value), "-SESS")
		if isSession && sessionHash[hash] != nil {
			c.Algorithm, c.session, c.cnonce = hash, value, rand.Text()
		}
	}
}

// answer returns the credentials for the challenge's next use (RFC 7616 3.4).
func (c *challenge) answer(method sip.RequestMethod, uri string, body []byte, username, password string) string {
	options := digest.Options{
		Method: string(method), URI: uri, Count: c.count + 1, Username: username, Password: password,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil },
	}
	if c.session != "" { // RFC 7616 3.4.2
		hash := sessionHash[c.Algorithm]
		options.A1 = hash(hash(username+":"+c.Realm+":"+password) + ":" + c.Nonce + ":" + c.cnonce)
		options.Cnonce = c.cnonce
	}
	answer, _ := digest.Digest(&c.Challenge, options) // only a challenge that can be answered is kept
	if c.session == "" {
		return answer.String()
	}
	answer.Algorithm = c.session
	if answer.QOP == "" {
		return answer.String() + `, cnonce="` + c.cnonce + `"`
	}
	return answer.String()
}
