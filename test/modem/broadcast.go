package modem

import (
	"fmt"
	"maps"
	"slices"
)

const (
	// MBSFNArea is where every bearer on the air is.
	MBSFNArea = 5
	// Key is the traffic key in every line of TS 27.007 about a session.
	Key = "5EC2E75EC2E75EC2E75EC2E75EC2E7AB"
)

// How the dialects spell the TMGI of a service ID in the modem's network.
const (
	octetsTMGI = `"%06X99F907"`
	digitsTMGI = "%06X" + PLMN
	keyFields  = `"01020304","` + Key + `"`
)

// broadcast is the state of reception. A bearer is known by its service ID.
type broadcast struct {
	enabled bool
	areas   []int
	onAir   []int
	active  map[int]bool
}

// SetAreas sets the service areas that the MediaTek dialect tells.
func (m *Modem) SetAreas(areas ...int) { m.do(func() { m.areas = areas }) }

// SetOnAir sets the bearers that can be activated, and drops any other without
// an unsolicited code.
func (m *Modem) SetOnAir(services ...int) {
	m.do(func() {
		m.onAir = services
		maps.DeleteFunc(m.active, func(service int, _ bool) bool { return !slices.Contains(services, service) })
	})
}

// Active returns the bearers that are activated, in order.
func (m *Modem) Active() (services []int) {
	m.do(func() { services = slices.Sorted(maps.Keys(m.active)) })
	return services
}

// PowerCycle drops every bearer, and switches reception off.
func (m *Modem) PowerCycle() {
	m.do(func() {
		m.enabled = false
		clear(m.active)
	})
}

// switchBearer obeys a command that is one of these two for a bearer on the air.
func (b *broadcast) switchBearer(command, activate, deactivate string) (service int, ok bool) {
	for _, service := range b.onAir {
		switch {
		case command == fmt.Sprintf(activate, service) && b.enabled:
			b.active[service] = true
		case command == fmt.Sprintf(deactivate, service):
			delete(b.active, service)
		default:
			continue
		}
		return service, true
	}
	return 0, false
}

func (b *broadcast) mediatek(command string) (lines []string, ok bool) {
	switch command {
	case "+EMSRV=1":
		b.enabled = true
	case "+EMSLU=1", "+EMSAIL=1":
	case "+EMSAIL?":
		line := fmt.Sprintf("+EMSAILCF: 1,6300,%d", len(b.areas))
		for _, area := range b.areas {
			line += fmt.Sprintf(",%d", area)
		}
		lines = []string{line}
	case "+EMSLU?":
		for i, service := range b.onAir {
			status := 0
			if b.active[service] {
				status = 1
			}
			lines = append(lines, fmt.Sprintf("+EMSLUI: %d,%d,"+octetsTMGI+",,%d", len(b.onAir), i+1, service, status))
		}
	default:
		_, ok = b.switchBearer(command, "+EMSESS=1,"+octetsTMGI, "+EMSESS=0,"+octetsTMGI)
		return nil, ok
	}
	return lines, true
}

func (b *broadcast) huawei(command string) (lines []string, ok bool) {
	bearer := fmt.Sprint(MBSFNArea, ",", digitsTMGI)
	switch command {
	case `^MBMSCMD="MBMS_SERVICE_ENABLER",1`:
		b.enabled = true
	case "^MBMSEV=1":
	case "^MBMSCMD?":
		for _, service := range b.onAir {
			lines = append(lines, fmt.Sprintf("^MBMSCMD: "+bearer, service))
		}
	default:
		_, ok = b.switchBearer(command, `^MBMSCMD="ACTIVATE",`+bearer, `^MBMSCMD="DEACTIVATE",`+bearer)
		return nil, ok
	}
	return lines, true
}

func (b *broadcast) multicast(command string) (lines []string, ok bool) {
	switch command {
	case "+CMSSR=1":
		b.enabled = true
	case "+CMSRDP":
		for _, service := range slices.Sorted(maps.Keys(b.active)) {
			lines = append(lines, fmt.Sprintf("+CMSRDP: 1,"+octetsTMGI+","+keyFields, service))
		}
	default:
		service, ok := b.switchBearer(command, "+CMSCONT=1,0,"+octetsTMGI+",0", "+CMSCONT=1,0,"+octetsTMGI+",1")
		if b.active[service] {
			lines = []string{fmt.Sprintf("+CMSSRI: 1,"+octetsTMGI+",1,0,"+keyFields, service)}
		}
		return lines, ok
	}
	return lines, true
}
