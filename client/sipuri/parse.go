package sipuri

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

const maxLength = 1024

// Parse reads a URI of at most 1,024 octets, without angle brackets around it.
func Parse(text string) (URI, error) {
	u, err := parse(text)
	if err != nil {
		return URI{}, fmt.Errorf("%.60q is not a URI: %w", text, err)
	}
	u.text = text
	return u, nil
}

var errTooLong = fmt.Errorf("it is longer than %d octets", maxLength)

func parse(text string) (u URI, err error) {
	if len(text) > maxLength {
		return URI{}, errTooLong
	}
	scheme, rest, _ := strings.Cut(text, ":")
	if scheme == "" || rest == "" || !only(scheme[:1], letters) || !only(scheme, letters+digits+"+-.") {
		return URI{}, errors.New(`it needs a scheme, such as "sip:", and a name`)
	}
	scheme = strings.ToLower(scheme)
	if scheme == "sip" || scheme == "sips" {
		u, err = parseSIP(scheme, rest)
	} else {
		u, err = parseOpaque(scheme, rest)
	}
	if len(u.canonical) > maxLength {
		return URI{}, errTooLong
	}
	return u, err
}

func parseOpaque(scheme, rest string) (URI, error) {
	rest, err := normalize(rest, reserved+"[]#")
	if err != nil {
		return URI{}, err
	}
	if scheme == "tel" {
		// RFC 3966 4: letter case and visual separators do not count.
		parts := strings.Split(strings.ToLower(rest), ";")
		parts[0] = strings.NewReplacer("-", "", ".", "", "(", "", ")", "").Replace(parts[0])
		if parts[0] == "" {
			return URI{}, errors.New("it has no number")
		}
		slices.Sort(parts[1:])
		rest = strings.Join(parts, ";")
	}
	canonical := scheme + ":" + rest
	return URI{canonical: canonical, key: canonical}, nil
}

// parseSIP reads user:password@host:port;parameters?headers (RFC 3261 19.1.1).
func parseSIP(scheme, rest string) (u URI, err error) {
	address := scheme + ":"
	if userinfo, after, ok := strings.Cut(rest, "@"); ok {
		u.user, _, _ = strings.Cut(userinfo, ":")
		if u.user == "" {
			return URI{}, errors.New(`there is no user before "@"`)
		}
		// The grammar has no bare "#", but dialled codes are written with one.
		if userinfo, err = normalize(strings.ReplaceAll(userinfo, "#", "%23"), "&=+$,;?/:"); err != nil {
			return URI{}, err
		}
		address, rest = address+userinfo+"@", after
	}
	rest, headerText, _ := strings.Cut(rest, "?")
	hostport, paramText, _ := strings.Cut(rest, ";")
	if u.host, u.port, err = parseHostPort(hostport); err != nil {
		return URI{}, err
	}
	address += u.host
	if u.port != 0 {
		address += ":" + strconv.Itoa(int(u.port))
	}
	params, err := parseParams(paramText)
	if err != nil {
		return URI{}, err
	}
	headers, err := parseHeaders(headerText)
	if err != nil {
		return URI{}, err
	}

	u.canonical, u.key = address, address
	for _, param := range params {
		u.canonical += ";" + param
		switch nameOf(param) {
		case "user", "ttl", "method", "maddr", "transport": // RFC 3261 19.1.4: these count even if only one URI has them
			u.key += ";" + param
		default:
			u.loose += param + ";"
		}
	}
	u.canonical += headers
	u.key += headers
	return u, nil
}

func parseHostPort(text string) (host string, port uint16, err error) {
	host = text
	if colon := strings.LastIndexByte(text, ':'); colon > strings.LastIndexByte(text, ']') {
		n, err := strconv.ParseUint(text[colon+1:], 10, 16)
		if err != nil || n == 0 {
			return "", 0, errors.New("its port is not a number from 1 to 65535")
		}
		host, port = text[:colon], uint16(n)
	}
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		// RFC 5954 4.2: addresses compare by value.
		if addr, err := netip.ParseAddr(host[1 : len(host)-1]); err == nil && addr.Is6() && addr.Zone() == "" {
			return "[" + addr.String() + "]", port, nil
		}
	}
	if host == "" || !only(host, letters+digits+"-._") {
		return "", 0, errors.New("its host is neither a name nor an address")
	}
	return strings.ToLower(host), port, nil
}

// parseParams returns the parameters in lower case, sorted by name.
func parseParams(text string) ([]string, error) {
	text, err := normalize(text, "[]/:&+$=;")
	if err != nil {
		return nil, err
	}
	params := strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return r == ';' })
	slices.SortFunc(params, compareNames)
	params = slices.Compact(params)
	for i, param := range params {
		if nameOf(param) == "" {
			return nil, errors.New("a parameter has no name")
		}
		if i > 0 && compareNames(params[i-1], param) == 0 {
			return nil, fmt.Errorf("its parameter %.20q has two values", nameOf(param))
		}
	}
	return params, nil
}

// parseHeaders returns "?" and the sorted headers, or "" if there are none.
func parseHeaders(text string) (string, error) {
	text, err := normalize(text, "[]/?:+$=&")
	if err != nil || text == "" {
		return "", err
	}
	headers := strings.Split(text, "&")
	for i, header := range headers {
		name, value, ok := strings.Cut(header, "=")
		if !ok || name == "" {
			return "", errors.New("a header in it is not name=value")
		}
		headers[i] = strings.ToLower(name) + "=" + value
	}
	slices.Sort(headers)
	return "?" + strings.Join(headers, "&"), nil
}
