package pf

import (
	"fmt"
	"slices"

	"github.com/pion/rtp"

	"mcpttd/cmd/internal/amr"
)

// Encoding says how AMR-WB is put into RTP on one path.
type Encoding struct {
	PayloadType uint8
	amr.Format
}

// OnBearer is the encoding that the announced SDP gives.
var OnBearer = Encoding{97, amr.Format{Codec: amr.Wideband}}

// EncodingIn returns the first encoding of AMR-WB in an SDP.
func EncodingIn(sdp string) (Encoding, error) {
	payloadType, format, err := amr.Describe(sdp)
	if err == nil && format.Codec != amr.Wideband {
		err = fmt.Errorf("the codec is %s, not %s", format.Codec, amr.Wideband)
	}
	return Encoding{payloadType, format}, err
}

// Convert returns an RTP packet of this encoding in another.
func (e Encoding) Convert(packet []byte, to Encoding) (_ []byte, err error) {
	var p rtp.Packet
	if err := p.Unmarshal(packet); err != nil {
		return nil, err
	}
	if p.PayloadType != e.PayloadType {
		return nil, fmt.Errorf("the payload type is %d, not %d", p.PayloadType, e.PayloadType)
	}
	if p.Payload, err = e.Repack(p.Payload, to.Format); err != nil {
		return nil, err
	}
	p.PayloadType = to.PayloadType
	return p.Marshal()
}

// sendSpeech sends a packet of the talker's by unicast to those who do not listen
// to a bearer, and once on each bearer (TS 24.380 10.2.3.5).
func (s *Server) sendSpeech(g *group, packet []byte) error {
	g.packets++
	dropped := g.dropsNext()
	for u, m := range g.members {
		if u == g.talker.user() {
			continue
		}
		unicast := len(g.reliedOn(u, m)) == 0
		switch {
		case m.app != nil:
			m.app.Due(packet, m.delivery(dropped && !unicast))
		case !unicast && !dropped && !g.deaf(u, m):
			m.paths.Broadcast++
		case unicast && m.inCall():
			m.paths.Unicast++
		default:
			m.paths.Neither++
		}
		if !unicast {
			continue
		}
		if err := s.sendDirect(m, packet); err != nil {
			return err
		}
		for _, l := range m.legs {
			if err := l.sendSpeech(packet); err != nil {
				return err
			}
		}
	}
	if dropped {
		return nil
	}
	for _, m := range g.mappings {
		if err := s.air.broadcast(g.receives(m), m.media, packet); err != nil {
			return err
		}
	}
	return nil
}

func (m *member) delivery(dropped bool) Delivery {
	// While one leg takes over from another, the client may read neither.
	settingUp := slices.ContainsFunc(m.legs, func(l *leg) bool { return !l.established })
	switch {
	case m.excused, !m.direct.IsValid() && (settingUp || len(m.legs) == 0):
		return Optional
	case dropped:
		return Dropped
	}
	return Owed
}

// sendDirect sends a packet to the member's app, if that has its own call control.
func (s *Server) sendDirect(m *member, packet []byte) error {
	if !m.direct.IsValid() {
		return nil
	}
	_, err := s.air.unicast.WriteToUDPAddrPort(packet, m.direct)
	return err
}
