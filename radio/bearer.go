package radio

import "slices"

// Mode says how an MBS session is delivered.
type Mode string

// The modes of TS 24.379 F.2A. An LTE bearer has none.
const (
	Broadcast Mode = "broadcast"
	Multicast Mode = "multicast"
)

// Bearer is a bearer with every announced value that a modem may need to
// receive it (TS 24.379 F.2.3, F.2A.3). Values that were not announced are nil
// or empty.
type Bearer struct {
	BearerID
	Areas     []Area  `json:"areas"`
	Frequency *uint64 `json:"frequency,omitempty"`

	// LTE only.
	QCI          *int     `json:"qci,omitempty"`
	MBSFNArea    *uint8   `json:"mbsfn_area,omitempty"`
	Alternatives []Octets `json:"alternatives,omitempty"` // its TMGIs in visited networks

	// 5G only.
	Mode          Mode     `json:"mode,omitempty"`
	GroupID       string   `json:"group_id,omitempty"` // a number or a URI
	FSAIDs        []Octets `json:"fsa_ids,omitempty"`
	PLMNs         []PLMN   `json:"plmns,omitempty"`
	DNN           string   `json:"dnn,omitempty"`
	SNSSAI        string   `json:"snssai,omitempty"`
	IPInformation []string `json:"ip_information,omitempty"` // addresses and host names
}

// IDs returns the bearer's own ID, then its alternatives.
func (b Bearer) IDs() []BearerID {
	ids := append(make([]BearerID, 0, 1+len(b.Alternatives)), b.BearerID)
	for _, id := range b.Alternatives {
		ids = append(ids, BearerID{System: b.System, ID: id})
	}
	return ids
}

// Is reports whether id names this bearer, at home or when roaming.
func (b Bearer) Is(id BearerID) bool {
	return b.Matches(id) || slices.ContainsFunc(b.Alternatives, func(alternative Octets) bool {
		return id.Matches(BearerID{System: b.System, ID: alternative})
	})
}

// IDIn returns the ID under which a network broadcasts the bearer: the one
// that names that network, or else the bearer's own.
func (b Bearer) IDIn(network PLMN) BearerID {
	for _, id := range b.IDs() {
		if network != "" && id.PLMN() == network {
			return id
		}
	}
	return b.BearerID
}
