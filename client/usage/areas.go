package usage

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"mcpttd/client/internal/xmltree"
	"mcpttd/radio"
)

// areas reads a bearer's service areas, each once. A bearer that has none is
// cancelled (TS 24.379 14.3.2); the drafts said that with the value 0.
func (r *reader) areas(system radio.System, bearer *xmltree.Node) (areas []radio.Area, cancel bool) {
	area := string(system) + "-service-area"
	nodes := bearer.All(area+"s", area+"-id", area)
	for _, outer := range bearer.All(area + "s") {
		nodes = append(nodes, outer.All(area+"-id", area)...)
	}
	if !slices.ContainsFunc(nodes, func(n *xmltree.Node) bool { return n.Text != "" && n.Text != "0" }) {
		return nil, true
	}

	seen := make(map[radio.Area]bool)
	for _, n := range nodes {
		for text := range strings.FieldsSeq(n.Text) {
			found, err := parseAreas(system, text)
			if !r.check(n, err) {
				return nil, false
			}
			for _, area := range found {
				if !seen[area] {
					seen[area], areas = true, append(areas, area)
				}
			}
			if len(areas) > maxAreas {
				r.fail(area+"s", "there are more than %d areas", maxAreas)
				return nil, false
			}
		}
	}
	return areas, false
}

// parseAreas reads an opaque MBS area, one MBMS area code, or a list of those:
// an octet that is one less than their number, then the codes (TS 29.061 17.7.6).
func parseAreas(system radio.System, text string) ([]radio.Area, error) {
	if system == radio.MBS {
		id, err := radio.ParseOctets(text)
		return []radio.Area{radio.MBSArea(id)}, err
	}
	const codeSize = 2
	codes, err := hex.DecodeString(text)
	if err == nil && len(codes) != codeSize && len(codes) == 1+codeSize*(int(codes[0])+1) {
		codes = codes[1:]
	} else if err != nil || len(codes) != codeSize {
		return nil, fmt.Errorf("%.40q is neither 2 octets of hex nor a counted list of areas", text)
	}
	var areas []radio.Area
	for code := range slices.Chunk(codes, codeSize) {
		areas = append(areas, radio.MBMSArea(binary.BigEndian.Uint16(code)))
	}
	return areas, nil
}
