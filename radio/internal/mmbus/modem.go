package mmbus

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"

	"mcpttd/radio"
	"mcpttd/radio/internal/cure"
)

// Values of ModemManager's enumerations.
const (
	stateFailed     = -1
	stateLocked     = 2
	stateDisabled   = 3
	stateDisabling  = 4
	stateEnabled    = 6
	stateRegistered = 8 // and above: connecting, connected, disconnecting

	technologyLTE = 1 << 14
	technology5G  = 1 << 15

	sourceCell = 1 << 0
	sourceGPS  = 1 << 1

	portUnknown = 1
	portIgnored = 9
)

// registeredStates are the values of RegistrationState with a network: at home
// and roaming, each also as "SMS only" and "CSFB not preferred".
var registeredStates = []uint32{1, 5, 6, 7, 9, 10}

// Handle names a modem for as long as neither it nor ModemManager restarts.
type Handle struct {
	owner string
	path  dbus.ObjectPath
}

// Modem is a modem's properties at one moment.
type Modem struct {
	Handle Handle
	IMEI   string
	// System is the broadcast system that the technology in use carries.
	System radio.System
	// Network is empty and Cell is nil if they are unknown.
	Network radio.PLMN
	Cell    *radio.Cell
	// RSRP and SNR are the serving cell's, and nil if not measured.
	RSRP, SNR *float64
	// Fix is the last GPS fix, however old, and FixInterval the least time
	// between two.
	Fix         *Fix
	FixInterval time.Duration

	// noTAC is whether ModemManager gave no tracking area with the cell.
	noTAC bool

	state      int32
	registered bool
	device     string
	ports      map[string]uint32 // name to type

	sources, enabledSources uint32
	signalsLocation         bool
	hasSignal               bool
	signalRate              uint32
}

// Fix is a GPS fix.
type Fix struct {
	Lat, Lon float64
	UTC      string // the receiver's time of day; it tells one fix from the next
}

type properties = map[string]dbus.Variant

// get returns the zero value for what is absent or of another type.
func get[T any](p properties, name string) T {
	value, _ := p[name].Value().(T)
	return value
}

func number(p properties, name string) *float64 {
	if value, ok := p[name].Value().(float64); ok {
		return &value
	}
	return nil
}

func readModem(h Handle, interfaces map[string]properties) Modem {
	modem, location, signal := interfaces[modemIface], interfaces[locationIface], interfaces[signalIface]
	places := get[map[uint32]dbus.Variant](location, "Location")
	cell, _ := places[sourceCell].Value().(string)
	fix, _ := places[sourceGPS].Value().(properties)
	m := Modem{
		Handle:      h,
		IMEI:        cmp.Or(get[string](interfaces[gppIface], "Imei"), get[string](modem, "EquipmentIdentifier")),
		System:      systemOf(get[uint32](modem, "AccessTechnologies")),
		Fix:         readFix(fix),
		FixInterval: time.Duration(get[uint32](location, "GpsRefreshRate")) * time.Second,

		state:      get[int32](modem, "State"),
		registered: slices.Contains(registeredStates, get[uint32](interfaces[gppIface], "RegistrationState")),
		device:     get[string](modem, "Device"),
		ports:      readPorts(get[[][]any](modem, "Ports")),

		sources:         get[uint32](location, "Capabilities"),
		enabledSources:  get[uint32](location, "Enabled"),
		signalsLocation: get[bool](location, "SignalsLocation"),
		hasSignal:       signal != nil,
		signalRate:      get[uint32](signal, "Rate"),
	}
	m.Network, _ = radio.ParsePLMN(get[string](interfaces[gppIface], "OperatorCode"))
	m.Cell, m.noTAC = parseCell(cell)
	if m.Cell != nil {
		m.Network = m.Cell.PLMN
	}
	levels := get[properties](signal, "Lte")
	if m.System == radio.MBS {
		levels = get[properties](signal, "Nr5g")
	}
	m.RSRP, m.SNR = number(levels, "rsrp"), number(levels, "snr")
	return m
}

// systemOf takes non-standalone 5G, which has both bits, for LTE: the serving
// cell and the core network are LTE's, and MBS needs a 5G core.
func systemOf(technologies uint32) radio.System {
	switch {
	case technologies&technologyLTE != 0:
		return radio.MBMS
	case technologies&technology5G != 0:
		return radio.MBS
	}
	return ""
}

// parseCell reads "MCC,MNC,LAC,CI,TAC", of which the last three are hex.
//
// ModemManager files the area in +CGREG and +CREG as the LAC and clears the TAC,
// although on LTE that area is the tracking area (TS 27.007 7.2). So the LAC
// stands in for a TAC that is missing.
func parseCell(text string) (_ *radio.Cell, noTAC bool) {
	const noLAC = 0xFFFE // TS 23.003 4.1
	fields := strings.Split(text, ",")
	if len(fields) < 5 || fields[0] == "" || len(fields[0]) > 3 || fields[1] == "" {
		return nil, false
	}
	id, idErr := strconv.ParseUint(fields[3], 16, 64)
	tac, tacErr := strconv.ParseUint(fields[4], 16, 32)
	noTAC = tac == 0
	if lac, err := strconv.ParseUint(fields[2], 16, 16); noTAC && err == nil && lac < noLAC {
		tac = lac
	}
	// Older versions of ModemManager drop the leading zeros.
	cell := radio.Cell{PLMN: radio.PLMN(fmt.Sprintf("%03s%02s", fields[0], fields[1])), TAC: uint32(tac), ID: id}
	if errors.Join(idErr, tacErr, cell.Validate()) != nil {
		return nil, false
	}
	return &cell, noTAC
}

// After returns m as it follows an earlier reading. A cell whose tracking area
// ModemManager has cleared keeps the one that it had, since the LAC may be a
// real location area or none.
func (m Modem) After(earlier Modem) Modem {
	if old := earlier.Cell; m.noTAC && old != nil && old.TAC != 0 && old.PLMN == m.Cell.PLMN && old.ID == m.Cell.ID {
		m.Cell = old
	}
	return m
}

func readFix(p properties) *Fix {
	lat, lon := number(p, "latitude"), number(p, "longitude")
	if lat == nil || lon == nil || (radio.Position{Lat: *lat, Lon: *lon}).Validate() != nil {
		return nil
	}
	return &Fix{Lat: *lat, Lon: *lon, UTC: get[string](p, "utc-time")}
}

func readPorts(list [][]any) map[string]uint32 {
	ports := make(map[string]uint32, len(list))
	for _, port := range list {
		var name string
		var kind uint32
		if dbus.Store(port, &name, &kind) == nil {
			ports[name] = kind
		}
	}
	return ports
}

// Enabled reports whether the modem's radio is on.
func (m Modem) Enabled() bool { return m.state >= stateEnabled }

// Service says why the modem is not registered with a network.
func (m Modem) Service() error {
	switch {
	case m.state >= stateRegistered && m.registered: // "connected" outlasts the registration
		return nil
	case m.Enabled():
		return cure.For("the modem is not registered with a network").Try("check coverage, the antenna and the subscription")
	case m.state == stateFailed:
		return cure.For("the modem has failed").Try("check its SIM, and see mmcli -m any for the reason")
	case m.state == stateLocked:
		return cure.For("the modem's SIM is locked").Try("give ModemManager its PIN")
	case m.state == stateDisabled, m.state == stateDisabling:
		return cure.For("the modem is disabled").Try("enable it with the connection manager or mmcli -m any --enable")
	}
	return cure.For("the modem is starting").Try("wait for it")
}

// Uses reports whether ModemManager itself talks on the port at path.
func (m Modem) Uses(path string) bool {
	kind, ok := m.ports[filepath.Base(resolve(path))]
	return ok && kind != portIgnored && kind != portUnknown
}

func resolve(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return path
}

func (m Modem) is(name string) bool {
	if name == m.IMEI || name == m.device {
		return true
	}
	if !filepath.IsAbs(name) {
		return false
	}
	_, isPort := m.ports[filepath.Base(resolve(name))]
	return isPort || resolve(name) == m.device
}

// Pick returns the modem with this IMEI, device path or port or, for an empty
// name, the only modem.
func Pick(modems []Modem, name string) (Modem, error) {
	var known []string
	for _, m := range modems {
		if name == "" && len(modems) == 1 || name != "" && m.is(name) {
			return m, nil
		}
		known = append(known, cmp.Or(m.IMEI, m.device))
	}
	slices.Sort(known)
	switch {
	case len(modems) == 0:
		return Modem{}, cure.For("ModemManager has found no modem").Try("check that one is plugged in and shows in mmcli -L")
	case name == "":
		return Modem{}, cure.For("ModemManager has %d modems", len(modems)).Try("set modem to one of %q", known)
	}
	return Modem{}, cure.For("ModemManager has no modem %q", name).Try("plug it in, or set modem to one of %q", known)
}
