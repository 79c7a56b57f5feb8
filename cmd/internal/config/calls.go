package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"mcpttd/client"
)

const maxCodecs = 8

func (r *reader) calls(t *callsTable) client.Calls {
	from, to, _ := strings.Cut(t.Ports, "-")
	first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if firstErr != nil || lastErr != nil || first == 0 || first >= last {
		r.fault("calls.ports", `%.40q is not a range of two or more ports, such as "30000-39999"`, t.Ports)
	}
	t.Ports = fmt.Sprintf("%d-%d", first, last)

	if len(t.Codecs) == 0 || len(t.Codecs) > maxCodecs {
		r.fault("calls.codecs", "give from 1 to %d codecs, or leave the key out", maxCodecs)
	}
	// An rtpmap's encoding name, clock rate and channels, and an fmtp's parameters (RFC 8866 6.6, 6.15).
	form := regexp.MustCompile(`^[\w.+-]{1,32}/[1-9]\d{0,5}(/[1-9])?( [ -~]{1,200})?$`)
	for i, codec := range t.Codecs {
		t.Codecs[i] = strings.TrimSpace(codec)
		if !form.MatchString(t.Codecs[i]) {
			r.fault(item("calls.codecs", i), `%.80q is not a codec such as "AMR-WB/16000" or "AMR-WB/16000 octet-align=1"`, codec)
		}
	}
	return client.Calls{FirstPort: uint16(first), LastPort: uint16(last), Codecs: t.Codecs}
}
