package main

import (
	"context"
	"errors"
	"flag"
	"net/netip"
	"strings"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
)

// expectedAudio is what a player is told before the first call: the codec that MCPTT requires.
const expectedAudio = "m=audio 9 RTP/AVP 96\na=rtpmap:96 AMR-WB/16000"

var listenCommand = cli.Command[*tool]{
	Name:     "listen",
	Operands: "GROUP",
	Summary:  "Join a group as an app would, and show who is talking",
	Details: `The daemon affiliates to the group and holds its calls. To hear them, relay the
speech to an RTP player:

  mcpttctl listen sip:fire@mcx.example.org --relay 5004 --sdp call.sdp
  ffplay -protocol_whitelist file,udp,rtp call.sdp

With --session it joins only the broadcast of a call that another SIP stack holds.
WARNING: the daemon then reports "listening", and the server STOPS THE UNICAST
AUDIO of that session for that user. A PTT app that is in the session without
having joined through the daemon goes silent until this ends.`,
	Setup: func(flags *flag.FlagSet) action {
		var o listenOptions
		declareGroupFlags(flags, &o.join)
		flags.StringVar(&o.session, "session", "", "join only the broadcast of the session with this `URI`")
		flags.StringVar(&o.record, "record", "", "save the speech in this .awb `FILE` (.amr for narrowband)")
		flags.StringVar(&o.pcap, "pcap", "", "write the packets to this `FILE`")
		flags.StringVar(&o.sdp, "sdp", "", "describe the relayed stream in this `FILE`")
		flags.DurationVar(&o.duration, "duration", 0, "leave after this `TIME`, such as 30s (default: when interrupted)")
		flags.Func("relay", "send the RTP to this UDP `[ADDRESS:]PORT` (default address 127.0.0.1)", func(text string) (err error) {
			o.relay, err = parseUDPAddress(text)
			return err
		})
		return func(ctx context.Context, t *tool, operands []string) error {
			o.join.Group = operands[0]
			return listen(ctx, t, o)
		}
	},
}

// declareGroupFlags declares what listen and talk need for a group.join.
func declareGroupFlags(flags *flag.FlagSet, join *api.GroupJoin) {
	flags.StringVar(&join.User, "user", "", "join as this `MCPTT-ID`, if the daemon has several")
	flags.Func("type", "the kind of the group's calls, `prearranged|chat` (default prearranged)", func(text string) error {
		join.Type = api.CallType(strings.ToLower(text))
		if join.Type != api.Prearranged && join.Type != api.Chat {
			return errors.New("neither prearranged nor chat")
		}
		return nil
	})
}

type listenOptions struct {
	join              api.GroupJoin
	session           string // empty if the daemon is to hold the calls
	record, pcap, sdp string
	relay             netip.AddrPort
	duration          time.Duration
}

func (o listenOptions) check() error {
	switch {
	case o.session != "" && o.join.Type != "":
		return cli.Usagef("--type is for calls that the daemon holds, so it does not go with --session")
	case o.sdp != "" && !o.relay.IsValid():
		return cli.Usagef("--sdp describes what --relay sends, so it needs that flag")
	case o.duration < 0:
		return cli.Usagef("--duration is negative")
	}
	return nil
}

// A listener follows one joined group.
type listener struct {
	tool    *tool
	options listenOptions
	client  *api.Client
	talkers talkers
	// The two paths may carry the speech in different formats.
	unicast, broadcast audio

	// Each is nil without its flag.
	recording *recording
	capture   *capture
	relay     *relay
}

func listen(ctx context.Context, t *tool, o listenOptions) (err error) {
	if err := o.check(); err != nil {
		return err
	}
	l := &listener{tool: t, options: o}
	l.client, err = t.connect(ctx, l.open)
	defer func() { err = errors.Join(err, l.close()) }()
	if err != nil {
		return err
	}
	if !t.json {
		t.notef("joined %s; if nothing comes, 'mcpttctl status' says why; Ctrl-C leaves", o.join.Group)
	}
	if o.duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, o.duration)
		defer cancel()
	}
	return l.run(ctx)
}

// open joins last, so that a failure here does not cost the user the unicast.
func (l *listener) open(ctx context.Context, c *api.Client) (err error) {
	o := l.options
	if o.relay.IsValid() {
		l.relay, err = newRelay(o.relay, o.sdp)
	}
	if o.pcap != "" && err == nil {
		l.capture, err = newCapture(o.pcap)
	}
	if o.record != "" && err == nil {
		l.recording, err = newRecording(o.record)
	}
	if o.session == "" && err == nil {
		err = l.describe(parseAudio(expectedAudio)) // so that the player can start before the call
	}
	switch {
	case err != nil:
	case o.session == "":
		_, err = c.JoinGroup(ctx, o.join)
	default:
		_, err = c.Join(ctx, api.Join{User: o.join.User, Group: o.join.Group, Session: o.session})
	}
	return err
}

func (l *listener) close() (err error) {
	if l.client != nil {
		l.client.Close()
	}
	if l.relay != nil {
		l.relay.socket.Close()
	}
	if l.capture != nil {
		err = l.capture.file.Close()
	}
	if l.recording != nil {
		err = errors.Join(err, l.recording.close(l.tool))
	}
	return err
}

func (l *listener) run(ctx context.Context) error {
	for ctx.Err() == nil {
		event, err := l.next(ctx)
		now := time.Now()
		if err != nil {
			l.talkers.endBurst()
		} else if err := l.take(ctx, now, event); err != nil {
			return err
		}
		if l.recording != nil && l.talkers.burst == nil {
			if err := l.recording.recorder.Flush(); err != nil {
				return err
			}
		}
		if err := l.printNews(now); err != nil {
			return err
		}
	}
	l.talkers.finish()
	return l.printNews(time.Now())
}

// next fails when ctx ends, or when a talker has fallen silent with no Floor Idle.
func (l *listener) next(ctx context.Context) (api.Event, error) {
	if l.talkers.burst != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, l.talkers.burst.last.Add(burstTimeout))
		defer cancel()
	}
	return l.client.Receive(ctx)
}

func (l *listener) take(ctx context.Context, now time.Time, event api.Event) (err error) {
	switch e := event.(type) {
	case api.Frame:
		return l.takeFrame(now, e)
	case api.FloorChanged: // a listener never asks for the floor, so it is taken or idle
		l.talkers.setFloor(e.State == api.FloorTaken, e.Talker)
		return nil
	case api.Call:
		if e.State == api.CallEstablished {
			l.unicast = parseAudio(e.SDP)
			err = l.describe(l.unicast)
		} else {
			l.talkers.release()
		}
	case api.Mapped:
		l.broadcast = parseAudio(e.SDP)
		err = l.describe(l.broadcast)
		if l.capture != nil {
			l.capture.locate(ctx, l.client, l.options.join, e)
		}
	case api.Unmapped:
		if l.options.session != "" { // otherwise the speech goes on by unicast
			l.talkers.release()
		}
	}
	l.talkers.tell(event)
	return err
}

func (l *listener) describe(a audio) error {
	if l.relay == nil {
		return nil
	}
	if a.encrypted() {
		l.tool.notef("the speech is SRTP: it is relayed unchanged, and a player needs the group's key")
	}
	return l.relay.describe(a)
}

func (l *listener) takeFrame(now time.Time, f api.Frame) (err error) {
	a := l.broadcast
	if f.Unicast {
		a = l.unicast
	}
	if f.Kind == api.Floor {
		l.talkers.floor(f.Packet)
	} else if header, ok := l.talkers.speech(now, a, f.Packet); ok {
		if l.relay != nil {
			err = l.relay.send(now, a, header, f.Packet)
		}
		if l.recording != nil && err == nil {
			err = l.recording.add(f.Packet, a.format(header.PayloadType))
		}
	}
	if l.capture != nil && err == nil {
		err = l.capture.write(now, f)
	}
	return err
}

func (l *listener) printNews(now time.Time) error {
	news := l.talkers.news
	l.talkers.news = nil
	for _, event := range news {
		if err := l.tool.printEvent(now, event); err != nil {
			return err
		}
	}
	return nil
}
