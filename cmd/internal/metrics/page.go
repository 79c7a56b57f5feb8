package metrics

import (
	"fmt"
	"io"
	"strconv"
	"strings"
)

// page writes Prometheus's text format, version 0.0.4. A write fails only if
// the scraper has gone, and then there is nobody to tell.
type page struct {
	w    io.Writer
	name string // of the family being written
}

// family begins a metric, which is a counter if its name says so.
func (p *page) family(name, help string) {
	p.name = "mcpttd_" + name
	kind := "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(p.w, "# HELP %[1]s %[2]s\n# TYPE %[1]s %[3]s\n", p.name, help, kind)
}

// sample writes one value of the present family.
func (p *page) sample(value float64, labels ...label) {
	var set string
	if len(labels) > 0 {
		pairs := make([]string, len(labels))
		for i, l := range labels {
			pairs[i] = l.name + `="` + escaper.Replace(strings.ToValidUTF8(l.value, "\ufffd")) + `"`
		}
		set = "{" + strings.Join(pairs, ",") + "}"
	}
	fmt.Fprintf(p.w, "%s%s %s\n", p.name, set, strconv.FormatFloat(value, 'f', -1, 64))
}

// single writes a family of one value.
func (p *page) single(name, help string, value uint64) {
	p.family(name, help)
	p.sample(float64(value))
}

type label struct{ name, value string }

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
