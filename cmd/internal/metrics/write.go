package metrics

import (
	"io"
	"maps"
	"slices"

	"mcpttd/api"
)

func write(w io.Writer, s api.Status) {
	p := &page{w: w}
	p.family("build_info", "The daemon's version.")
	p.sample(1, label{"version", s.Version})
	p.family("radio_present", "Whether a radio is there and in service.")
	p.sample(truth(s.Radio.Present), label{"backend", s.Radio.Backend})

	p.family("warnings", "Problems that the status names.")
	warnings := map[string]float64{}
	for _, warning := range s.Warnings {
		warnings[warning.Code]++
	}
	for _, code := range slices.Sorted(maps.Keys(warnings)) {
		p.sample(warnings[code], label{"code", code})
	}

	p.counters(s.Counters)
	p.subchannels(byAddress(s.Subchannels))
	p.users(s.Users)
	p.listening(s)
	p.calls(s.Calls)
}

func (p *page) counters(c api.Counters) {
	p.single("packets_total", "Packets read from bearers.", c.Packets)
	p.single("bad_packets_total", "Malformed packets.", c.BadPackets)
	p.single("unreadable_packets_total", "Packets that could not be decrypted or decompressed.", c.UnreadablePackets)
	p.single("replayed_packets_total", "Protected packets that had been seen before.", c.ReplayedPackets)
	p.single("ignored_messages_total", "Control messages of a kind that is not acted on.", c.IgnoredMessages)
	p.single("frames_total", "Frames handed to apps.", c.Frames)
	p.single("dropped_frames_total", "Frames dropped because an app was slow.", c.DroppedFrames)
	p.single("unicast_packets_total", "Packets that came from the server on the ports of calls.", c.UnicastPackets)
	p.single("sent_frames_total", "Frames from apps that went to the server.", c.SentFrames)
	p.single("refused_frames_total", "Frames from apps that were malformed or came without the floor.", c.RefusedFrames)
	p.single("maps_total", "Map messages received.", c.Maps)
	p.single("dropped_maps_total", "Map messages that could not be kept.", c.DroppedMaps)
	p.single("announcements_total", "Announcements accepted.", c.Announcements)
	p.single("refusals_total", "SIP requests refused.", c.Refusals)
	p.single("reports_sent_total", "Reports sent.", c.ReportsSent)
	p.single("reports_accepted_total", "Reports that the server accepted.", c.ReportsAccepted)
	p.single("reports_failed_total", "Reports that were refused or timed out.", c.ReportsFailed)
	p.single("store_errors_total", "Failed writes to the store.", c.StoreErrors)
	p.single("app_connections", "Open connections on the socket.", c.Connections)
	p.single("slow_disconnects_total", "Apps disconnected for not reading.", c.SlowDisconnects)
}

// byAddress merges the subchannels that differ only in their source filter or
// their compression. Prometheus refuses a page on which a series occurs twice.
func byAddress(list []api.Subchannel) (merged []api.Subchannel) {
	index := map[api.Subchannel]int{}
	for _, s := range list {
		key := api.Subchannel{Interface: s.Interface, Address: s.Address}
		i, seen := index[key]
		if !seen {
			index[key], merged = len(merged), append(merged, s)
			continue
		}
		sum := &merged[i]
		sum.Joined, sum.JitterMS = sum.Joined && s.Joined, max(sum.JitterMS, s.JitterMS)
		sum.Packets += s.Packets
		sum.Octets += s.Octets
		sum.Dropped += s.Dropped
		sum.Lost += s.Lost
	}
	return merged
}

func (p *page) subchannels(list []api.Subchannel) {
	each := func(name, help string, value func(api.Subchannel) float64) {
		p.family("subchannel_"+name, help)
		for _, s := range list {
			p.sample(value(s), label{"interface", s.Interface}, label{"address", s.Address.String()})
		}
	}
	each("joined", "Whether the multicast group is joined.", func(s api.Subchannel) float64 { return truth(s.Joined) })
	each("packets_total", "Packets read.", func(s api.Subchannel) float64 { return float64(s.Packets) })
	each("bytes_total", "Octets read.", func(s api.Subchannel) float64 { return float64(s.Octets) })
	each("dropped_packets_total", "Packets that the kernel dropped before they were read.", func(s api.Subchannel) float64 { return float64(s.Dropped) })
	each("lost_packets_total", "RTP packets that never came.", func(s api.Subchannel) float64 { return float64(s.Lost) })
	each("jitter_seconds", "RTP interarrival jitter.", func(s api.Subchannel) float64 { return s.JitterMS / 1000 })
}

func (p *page) users(list []api.User) {
	each := func(name, help string, value func(api.User) float64) {
		p.family(name, help)
		for _, u := range list {
			p.sample(value(u), label{"user", u.User})
		}
	}
	p.family("registration_state", "The state of a user's registration.")
	for _, u := range list {
		p.sample(1, label{"user", u.User}, label{"state", string(u.Registration.State)})
	}
	each("registered", "Whether a user's reports can leave.", func(u api.User) float64 { return truth(CanReport(u)) })
	each("key_problems", "Problems with a user's key files.", func(u api.User) float64 { return float64(len(u.KeyProblems)) })
	each("location_failing", "Whether a user's last location report failed.", func(u api.User) float64 { return truth(u.Location.Problem != "") })
	each("location_reports_total", "Location reports sent.", func(u api.User) float64 { return float64(u.Location.Reports) })
}

// CanReport tells whether a user is registered, has an app that relays, or
// needs neither.
func CanReport(u api.User) bool {
	state := u.Registration.State
	return state == api.Registered || state == api.RegistrationAttached || state == api.RegistrationOff
}

// listening and calls sum over the users, so that the number of series does not
// grow with what a server announces or an app joins.
func (p *page) listening(s api.Status) {
	reported := []api.Reported{api.Listening, api.NotListening, api.ReportedNone}
	p.family("bearers", "Announced bearers, by what the server was last told.")
	countBy(p, "reported", reported, s.Bearers, func(b api.Bearer) api.Reported { return b.Reported })
	p.family("sessions", "Group sessions, by what the server was last told.")
	countBy(p, "reported", reported, s.Sessions, func(s api.Session) api.Reported { return s.Reported })
	p.single("mappings", "Groups that are mapped to a bearer.", uint64(len(s.Mappings)))
}

func (p *page) calls(list []api.CallStatus) {
	p.family("affiliations", "Groups whose calls the daemon holds, by the state of the affiliation.")
	countBy(p, "state", []api.AffiliationState{api.Affiliating, api.Affiliated, api.AffiliationFailed}, list,
		func(c api.CallStatus) api.AffiliationState { return c.Affiliation })
	p.family("calls", "The same groups, by the state of the call.")
	countBy(p, "state", []api.CallState{api.CallNone, api.CallConnecting, api.CallEstablished}, list,
		func(c api.CallStatus) api.CallState { return c.Call })
	var emergencies uint64
	for _, c := range list {
		emergencies += uint64(truth(c.Emergency))
	}
	p.single("emergency_calls", "Calls that are emergency calls.", emergencies)
}

// countBy writes, for each value of a label, how many entries have it.
func countBy[T any, V ~string](p *page, name string, values []V, list []T, valueOf func(T) V) {
	counts := map[V]float64{}
	for _, entry := range list {
		counts[valueOf(entry)]++
	}
	for _, value := range values {
		p.sample(counts[value], label{name, string(value)})
	}
}
