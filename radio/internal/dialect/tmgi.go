package dialect

import (
	"strings"

	"mcpttd/radio"
)

// form is how a modem spells the network after a TMGI's service ID.
type form string

const (
	octets form = "octets" // as TS 24.008 10.5.6.13 codes it: 00000199f907
	digits form = "digits" // MCC, then MNC: 00000199970
)

// The lengths of a TMGI in octets, without and with the network.
const (
	shortTMGI = 3
	longTMGI  = 6
)

func isTMGI(id radio.Octets) bool { return len(id) == shortTMGI || len(id) == longTMGI }

// nibbles returns the three octets that code a network, in hex.
func nibbles(network radio.PLMN) string {
	n := network + "f" // the third MNC digit, if there is none
	return string([]byte{n[1], n[0], n[5], n[2], n[4], n[3]})
}

// writeTMGI spells an ID. A short one belongs to the serving network.
func (d *Dialect) writeTMGI(id radio.BearerID, serving radio.PLMN) string {
	network := id.PLMN()
	if len(id.ID) == shortTMGI {
		network, _ = radio.ParsePLMN(string(serving))
	}
	service := id.Service().ID.String()
	switch {
	case network == "":
		return strings.ToUpper(id.ID.String())
	case d.form == digits:
		return strings.ToUpper(service) + string(network)
	}
	return strings.ToUpper(service + nibbles(network))
}

// readTMGI reads either form, since manuals are vague about them. Only twelve
// decimal digits can be both: then a reading that names the serving network
// wins, and otherwise the dialect's form.
func (d *Dialect) readTMGI(text string, serving radio.PLMN) (radio.BearerID, bool) {
	preferred, other := d.fromOctets(text), d.fromDigits(text)
	if d.form == digits {
		preferred, other = other, preferred
	}
	if preferred.ID == "" || serving != "" && other.PLMN() == serving {
		preferred = other
	}
	return preferred, preferred.ID != ""
}

func (d *Dialect) fromOctets(text string) radio.BearerID {
	id, err := radio.ParseOctets(text)
	if err != nil || !isTMGI(id) {
		return radio.BearerID{}
	}
	return radio.BearerID{System: d.System, ID: id}
}

func (d *Dialect) fromDigits(text string) radio.BearerID {
	split := min(2*shortTMGI, len(text))
	network, err := radio.ParsePLMN(text[split:])
	if err != nil {
		return radio.BearerID{}
	}
	return d.fromOctets(text[:split] + nibbles(network))
}
