package config

import (
	"strings"
	"unicode"

	"mcpttd/client"
	"mcpttd/client/sipuri"
)

func (r *reader) users(tables []userTable, register bool) []client.User {
	if len(tables) == 0 {
		r.fault("user", "missing: give at least one [[user]] with mcptt_id and public_id")
	}
	users := make([]client.User, len(tables))
	mcpttIDs, publicIDs := map[string]string{}, map[string]string{}
	for i, t := range tables {
		at := item("user", i)
		users[i] = r.user(at, t)
		r.unique(mcpttIDs, at+".mcptt_id", users[i].MCPTTID)
		if register { // one registration would replace the other
			r.unique(publicIDs, at+".public_id", users[i].PublicID)
		}
	}
	return users
}

func (r *reader) user(at string, t userTable) client.User {
	u := client.User{
		MCPTTID:         r.uri(at+".mcptt_id", t.MCPTTID, "the user's MCPTT ID"),
		PublicID:        r.uri(at+".public_id", t.PublicID, "the user's public SIP identity"),
		Username:        t.Username,
		PasswordFile:    r.credential(at+".password_file", t.PasswordFile),
		AccessTokenFile: r.credential(at+".access_token_file", t.AccessTokenFile),
		NoLocation:      t.Location != nil && !*t.Location,
	}
	if strings.ContainsFunc(t.Username, unicode.IsControl) {
		r.fault(at+".username", "%.80q has a control character", t.Username)
	}
	for i, path := range t.KMSFiles {
		if key := item(at+".kms_files", i); r.require(key, path, "the path of a key file") {
			u.KMSFiles = append(u.KMSFiles, r.credential(key, path))
		}
	}
	if r.document.Has(at + ".allow_uids") {
		// An empty list admits root alone, and must not turn into nil.
		u.AllowUIDs = append([]uint32{}, t.AllowUIDs...)
	}
	return u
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
