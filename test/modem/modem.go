package modem

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
)

// Where a new modem is. Its network is 999 70.
const (
	PLMN = "99970"
	TAC  = 0xA1
	Cell = 0x1A2B3C4
)

// Technology is an <AcT> of TS 27.007.
type Technology int

// The technologies that tests use.
const (
	UMTS Technology = 2
	LTE  Technology = 7
	NR   Technology = 11
)

// Modem is a scripted modem. It speaks enough of TS 27.007 for ModemManager,
// and every built-in dialect at once. Its methods are safe for concurrent use.
type Modem struct {
	// IMEI and DataPort may be changed before it is plugged in. With a data
	// port it can be connected and still tell its registration.
	IMEI     string
	DataPort bool

	mu        sync.Mutex
	ports     map[io.Writer]bool // true for a spare one
	commands  []string
	overrides map[string][]string

	covered    bool
	technology Technology
	tac, cell  int
	rsrp       int
	broadcast
}

// New returns a modem that is registered on LTE, in service area 1, with an
// RSRP of -91 dBm and no bearer on the air.
func New() *Modem {
	return &Modem{
		IMEI: "001010000000011", ports: map[io.Writer]bool{}, overrides: map[string][]string{},
		covered: true, technology: LTE, tac: TAC, cell: Cell, rsrp: -91,
		broadcast: broadcast{areas: []int{1}, active: map[int]bool{}},
	}
}

// Device returns the path by which ModemManager knows the modem.
func (m *Modem) Device() string { return "/virtual/" + m.IMEI }

func (m *Modem) do(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

// Move registers the modem in a cell.
func (m *Modem) Move(technology Technology, tac, cell int) {
	m.do(func() {
		left := m.core()
		m.covered, m.technology, m.tac, m.cell = true, technology, tac, cell
		if left != m.core() {
			m.tellRegistration(left)
		}
		m.tellRegistration(m.core())
	})
}

// LoseCoverage leaves the modem searching, with no bearer, until the next Move.
func (m *Modem) LoseCoverage() {
	m.do(func() {
		m.covered = false
		clear(m.active)
		m.tellRegistration(m.core())
	})
}

// SetRSRP sets the serving cell's level in dBm.
func (m *Modem) SetRSRP(dBm int) { m.do(func() { m.rsrp = dBm }) }

// Override answers the commands that begin with prefix, after "AT", with these
// lines, the final result included. With no lines the modem stays silent.
func (m *Modem) Override(prefix string, reply ...string) {
	m.do(func() { m.overrides[prefix] = reply })
}

// Mend ends every override.
func (m *Modem) Mend() { m.do(func() { clear(m.overrides) }) }

// Tell sends an unsolicited code: on the spare port, if there is one.
func (m *Modem) Tell(line string) { m.do(func() { m.tell(m.hasSpare(), line) }) }

func (m *Modem) hasSpare() bool { return slices.Contains(slices.Collect(maps.Values(m.ports)), true) }

func (m *Modem) tell(onSpare bool, line string) {
	for port, spare := range m.ports {
		if spare == onSpare {
			write(port, line)
		}
	}
}

// Commands returns those so far that begin with prefix, all without "AT".
func (m *Modem) Commands(prefix string) (commands []string) {
	m.do(func() { commands = slices.Clone(m.commands) })
	return slices.DeleteFunc(commands, func(c string) bool { return !strings.HasPrefix(c, prefix) })
}

// Answer takes a command, without "AT", past any port, and returns the reply.
func (m *Modem) Answer(command string) (reply []string) {
	m.do(func() { reply = m.answer(command) })
	return reply
}

func (m *Modem) answer(command string) []string {
	m.commands = append(m.commands, command)
	for prefix, reply := range m.overrides {
		if strings.HasPrefix(command, prefix) {
			return reply
		}
	}
	if strings.HasPrefix(command, "D*99") {
		return []string{"CONNECT"}
	}
	for _, speak := range []func(string) ([]string, bool){m.general, m.mediatek, m.huawei, m.multicast} {
		if lines, ok := speak(command); ok {
			return append(lines, "OK")
		}
	}
	return []string{"ERROR"}
}

func (m *Modem) general(command string) ([]string, bool) {
	if slices.Contains([]string{"", "+CEREG=2", "+C5GREG=2", "+COPS=0", "+COPS=3,2", "+CFUN=1"}, command) {
		return nil, true
	}
	line, ok := map[string]string{
		"+GCAP":                  "+GCAP: +CGSM",
		"+CGSN":                  m.IMEI,
		"+WS46=?":                "+WS46: (28,36,37)",
		"+CPIN?":                 "+CPIN: READY",
		"+CFUN?":                 "+CFUN: 1",
		"+CIMI":                  PLMN + "0123456789",
		"+CRSM=176,12258,0,0,10": `+CRSM: 144,0,"98001001000000000010"`,
		"+CEREG?":                "+CEREG: 2," + m.registration(epc),
		"+C5GREG?":               "+C5GREG: 2," + m.registration(fiveGC),
		"+COPS?":                 fmt.Sprintf("+COPS: 0,2,%q,%d", PLMN, m.technology),
		"+CSQ":                   "+CSQ: 20,99",
		"+CESQ=?":                "+CESQ: (99),(99),(255),(255),(0-34,255),(0-97,255)",
		"+CESQ":                  fmt.Sprintf("+CESQ: 99,99,255,255,20,%d", m.rsrp+141),
		"+CGDCONT=?":             `+CGDCONT: (1-4),"IP",,,(0),(0)`,
		"+CGDCONT?":              `+CGDCONT: 1,"IP","internet","",0,0`,
		"+CGATT?":                "+CGATT: 1",
	}[command]
	return []string{line}, ok
}

// The codes that tell the registration with each core network.
const (
	epc    = "+CEREG"
	fiveGC = "+C5GREG"
)

func (m *Modem) core() string {
	if m.technology == NR {
		return fiveGC
	}
	return epc
}

func (m *Modem) tellRegistration(core string) { m.tell(false, core+": "+m.registration(core)) }

func (m *Modem) registration(core string) string {
	switch {
	case core != m.core():
		return "0"
	case !m.covered:
		return "2"
	case core == fiveGC:
		return fmt.Sprintf(`1,"%06X","%010X",%d,1,"01"`, m.tac, m.cell, m.technology)
	}
	return fmt.Sprintf(`1,"%04X","%08X",%d`, m.tac, m.cell, m.technology)
}
