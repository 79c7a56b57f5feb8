package config

import (
	"errors"
	"fmt"
	"os/user"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/google/uuid"

	"mcpttd/client"
	"mcpttd/client/sipuri"
)

func (r *reader) users(tables []userTable, register bool) []client.User {
	if len(tables) == 0 {
		r.fault("user", "missing: give at least one [[user]] with mcptt_id and public_id")
	}
	users := make([]client.User, len(tables))
	mcpttIDs, publicIDs := map[string]string{}, map[string]string{}
	for i := range tables {
		at := item("user", i)
		users[i] = r.user(at, &tables[i])
		r.unique(mcpttIDs, at+".mcptt_id", users[i].MCPTTID)
		if register { // one registration would replace the other
			r.unique(publicIDs, at+".public_id", users[i].PublicID)
		}
	}
	return users
}

func (r *reader) user(at string, t *userTable) client.User {
	u := client.User{
		MCPTTID:         r.uri(at+".mcptt_id", t.MCPTTID, "the user's MCPTT ID"),
		PublicID:        r.uri(at+".public_id", t.PublicID, "the user's public SIP identity"),
		Username:        t.Username,
		PasswordFile:    r.credential(at+".password_file", &t.PasswordFile),
		AccessTokenFile: r.credential(at+".access_token_file", &t.AccessTokenFile),
		NoLocation:      t.Location != nil && !*t.Location,
		ClientID:        r.clientID(at+".client_id", t.ClientID),
	}
	if t.Server != "" {
		u.Server = r.uri(at+".server", t.Server, "")
	}
	if strings.ContainsFunc(t.Username, unicode.IsControl) {
		r.fault(at+".username", "%.80q has a control character", t.Username)
	}
	for i, path := range t.KMSFiles {
		if key := item(at+".kms_files", i); r.require(key, path, "the path of a key file") {
			u.KMSFiles = append(u.KMSFiles, r.credential(key, &t.KMSFiles[i]))
		}
	}
	if t.AllowUIDs != nil {
		u.AllowUIDs = []uint32{} // an empty list admits root alone, and nil anyone
		for _, uid := range *t.AllowUIDs {
			u.AllowUIDs = append(u.AllowUIDs, uint32(uid))
		}
	}
	return u
}

// clientID takes a URN (TS 24.379 4.10), or a bare UUID for its URN.
func (r *reader) clientID(key, text string) string {
	if len(text) == len(uuid.Nil.String()) && uuid.Validate(text) == nil {
		return "urn:uuid:" + text
	}
	isURN := regexp.MustCompile(`^(?i:urn):[\w-]+:[\w.:%+=@/-]{1,200}$`).MatchString(text)
	if text != "" && (!isURN || strings.HasPrefix(strings.ToLower(text), "urn:uuid:") && uuid.Validate(text) != nil) {
		r.fault(key, `%.80q is not a URN such as "urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6"`, text)
	}
	return text
}

// account is a uid, written as a number or as the name of its account.
type account uint32

func (a *account) UnmarshalText(text []byte) error {
	uid, err := strconv.ParseInt(string(text), 0, 64)
	if errors.Is(err, strconv.ErrSyntax) || len(text) > 1 && text[0] == '0' && unicode.IsDigit(rune(text[1])) {
		found, lookupErr := user.Lookup(string(text))
		if lookupErr != nil {
			return fmt.Errorf("there is no account %.40q in /etc/passwd: create it, or give its uid", text)
		}
		uid, err = strconv.ParseInt(found.Uid, 10, 64)
	}
	if *a = account(uid); err != nil || int64(*a) != uid {
		return fmt.Errorf("%.40s is not from 0 to %d", text, ^account(0))
	}
	return nil
}

func (r *reader) uri(key, text, what string) sipuri.URI {
	if !r.require(key, text, what+`, such as "sip:alice@example.org"`) {
		return sipuri.URI{}
	}
	uri, err := sipuri.Parse(text)
	switch {
	case err != nil:
		r.fault(key, "%w", err)
	case !uri.IsSIP():
		r.fault(key, "%.80q is not a sip: or sips: URI", text)
	}
	return uri
}

// unique notes in seen which key has given a URI.
func (r *reader) unique(seen map[string]string, key string, uri sipuri.URI) {
	if first, ok := seen[uri.Key()]; ok && !uri.IsZero() {
		r.fault(key, "%s is already %s", uri, first)
		return
	}
	seen[uri.Key()] = key
}
