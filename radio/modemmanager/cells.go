package modemmanager

import (
	"errors"
	"fmt"
	"slices"

	"mcpttd/radio"
)

// CellRule puts the cells that it matches in service areas. A cell is in the
// areas of every rule that matches it.
type CellRule struct {
	PLMN radio.PLMN
	// TAC and Cell narrow the rule to a tracking area or a cell. With neither
	// it matches the whole network.
	TAC  *uint32
	Cell *uint64
	// Areas hold while the modem is on LTE, and MBSAreas while it is on 5G
	// standalone.
	Areas    []uint16
	MBSAreas []radio.Octets
}

// Validate returns a [ConfigError] for the first member that is missing or out of range.
func (r CellRule) Validate() error {
	if _, err := radio.ParsePLMN(string(r.PLMN)); err != nil {
		return &ConfigError{"plmn", err}
	}
	switch {
	case r.TAC != nil && *r.TAC >= 1<<24:
		return &ConfigError{"tac", fmt.Errorf("%d has more than 24 bits", *r.TAC)}
	case r.Cell != nil && *r.Cell >= 1<<36:
		return &ConfigError{"cell", fmt.Errorf("%d has more than 36 bits", *r.Cell)}
	case len(r.Areas) == 0 && len(r.MBSAreas) == 0:
		return &ConfigError{"areas", errors.New("the rule has neither areas nor mbs_areas")}
	case slices.Contains(r.MBSAreas, ""):
		return &ConfigError{"mbs_areas", errors.New("an area is empty")}
	}
	return nil
}

func validateCells(rules []CellRule) error {
	for i, rule := range rules {
		if err := rule.Validate(); err != nil {
			return fmt.Errorf("cell rule %d: %w", i+1, err)
		}
	}
	return nil
}

func (r CellRule) matches(cell radio.Cell) bool {
	return r.PLMN == cell.PLMN && (r.TAC == nil || *r.TAC == cell.TAC) && (r.Cell == nil || *r.Cell == cell.ID)
}

// areasOf returns the areas of one system that the table gives a cell.
func areasOf(rules []CellRule, cell radio.Cell, system radio.System) []radio.Area {
	areas := []radio.Area{}
	add := func(area radio.Area) {
		if !slices.Contains(areas, area) {
			areas = append(areas, area)
		}
	}
	for _, rule := range rules {
		if !rule.matches(cell) {
			continue
		}
		switch system {
		case radio.MBMS:
			for _, code := range rule.Areas {
				add(radio.MBMSArea(code))
			}
		case radio.MBS:
			for _, id := range rule.MBSAreas {
				add(radio.MBSArea(id))
			}
		}
	}
	return areas
}
