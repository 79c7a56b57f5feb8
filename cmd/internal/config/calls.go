package config

import (
	"fmt"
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
	for i, codec := range t.Codecs {
		if err := (client.Calls{Codecs: []string{codec}}).Check(); err != nil {
			r.fault(item("calls.codecs", i), "%w", err)
		}
	}
	return client.Calls{FirstPort: uint16(first), LastPort: uint16(last), Codecs: t.Codecs}
}
