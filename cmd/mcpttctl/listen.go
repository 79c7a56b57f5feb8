package main

import (
	"context"
	"errors"
	"flag"
	"net/netip"
	"time"

	"mcpttd/api"
)

var listenCommand = command{
	name:     "listen",
	operands: "GROUP",
	summary:  "Join a group as an app would, and show who is talking",
	details: `WARNING: joining makes the daemon report "listening", and the server then STOPS
THE UNICAST AUDIO of that session for that user. A PTT app that is in the
session without having joined through the daemon goes silent until this ends.

To hear the call, relay it to an RTP player:

  mcpttctl listen sip:fire@mcx.example.org --session sip:call-7@mcx.example.org \
      --relay 5004 --sdp call.sdp
  ffplay -protocol_whitelist file,udp,rtp call.sdp`,
	setup: func(flags *flag.FlagSet) action {
		var o listenOptions
		flags.StringVar(&o.join.Session, "session", "", "the session identity, a `URI` from call control (required)")
		flags.StringVar(&o.join.User, "user", "", "join as this `MCPTT-ID`, if the daemon has several")
		flags.StringVar(&o.pcap, "pcap", "", "write the RTP and floor messages to this `FILE`")
		flags.StringVar(&o.sdp, "sdp", "", "describe the relayed stream in this `FILE`, once the group is mapped")
		flags.DurationVar(&o.duration, "duration", 0, "leave after this `TIME`, such as 30s (default: when interrupted)")
		flags.Func("relay", "send the RTP to this UDP `[ADDRESS:]PORT` (default address 127.0.0.1)", func(text string) (err error) {
			o.relay, err = parseRelayAddress(text)
			return err
		})
		return func(ctx context.Context, t *tool, operands []string) error {
			o.join.Group = operands[0]
			return listen(ctx, t, o)
		}
	},
}

type listenOptions struct {
	join      api.Join
	pcap, sdp string
	relay     netip.AddrPort
	duration  time.Duration
}

func (o listenOptions) check() error {
	switch {
	case o.join.Session == "":
		return usagef("listen needs --session, the identity by which the server knows the call")
	case o.sdp != "" && !o.relay.IsValid():
		return usagef("--sdp describes what --relay sends, so it needs that flag")
	case o.duration < 0:
		return usagef("--duration is negative")
	}
	return nil
}

// A listener follows one joined group.
type listener struct {
	tool    *tool
	client  *api.Client
	join    api.Join
	talk    talk
	capture *capture // nil without --pcap
	relay   *relay   // nil without --relay
}

func listen(ctx context.Context, t *tool, o listenOptions) (err error) {
	if err := o.check(); err != nil {
		return err
	}
	l := &listener{tool: t, join: o.join}
	// What can fail here does so before the join costs the user the unicast.
	l.client, err = t.connect(ctx, func(ctx context.Context, c *api.Client) (err error) {
		if o.relay.IsValid() {
			if l.relay, err = newRelay(o.relay, o.sdp); err != nil {
				return err
			}
		}
		if o.pcap != "" {
			if l.capture, err = newCapture(o.pcap); err != nil {
				return err
			}
		}
		_, err = c.Join(ctx, o.join)
		return err
	})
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

func (l *listener) close() error {
	if l.client != nil {
		l.client.Close()
	}
	if l.relay != nil {
		l.relay.socket.Close()
	}
	if l.capture != nil {
		return l.capture.file.Close()
	}
	return nil
}

func (l *listener) run(ctx context.Context) error {
	for ctx.Err() == nil {
		event, err := l.next(ctx)
		now := time.Now()
		if err != nil {
			l.talk.endBurst()
		} else if err := l.take(ctx, now, event); err != nil {
			return err
		}
		if err := l.printNews(now); err != nil {
			return err
		}
	}
	l.talk.finish()
	return l.printNews(time.Now())
}

// next fails when ctx ends, or when a talker has fallen silent with no Floor Idle.
func (l *listener) next(ctx context.Context) (api.Event, error) {
	if l.talk.burst != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, l.talk.burst.last.Add(burstTimeout))
		defer cancel()
	}
	return l.client.Receive(ctx)
}

func (l *listener) take(ctx context.Context, now time.Time, event api.Event) error {
	switch e := event.(type) {
	case api.Frame:
		return l.takeFrame(now, e)
	case api.Mapped:
		if err := l.takeMapping(ctx, e); err != nil {
			return err
		}
	case api.Unmapped:
		l.talk.release()
	}
	l.talk.tell(event)
	return nil
}

func (l *listener) takeMapping(ctx context.Context, m api.Mapped) error {
	audio := parseAudio(m.SDP)
	l.talk.audio = audio
	if l.capture != nil {
		l.capture.locate(ctx, l.client, l.join, m)
	}
	if l.relay == nil {
		return nil
	}
	if audio.encrypted() {
		l.tool.notef("the speech is SRTP: it is relayed unchanged, and a player needs the group's key")
	}
	return l.relay.describe(audio)
}

func (l *listener) takeFrame(now time.Time, f api.Frame) error {
	if f.Kind == api.Floor {
		l.talk.floor(f.Packet)
	} else if header, ok := l.talk.speech(now, f.Packet); ok && l.relay != nil {
		if err := l.relay.send(now, header, f.Packet); err != nil {
			return err
		}
	}
	if l.capture != nil {
		return l.capture.write(now, f)
	}
	return nil
}

func (l *listener) printNews(now time.Time) error {
	news := l.talk.news
	l.talk.news = nil
	for _, event := range news {
		if err := l.tool.printEvent(now, event); err != nil {
			return err
		}
	}
	return nil
}
