package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"strconv"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
)

// releaseTime bounds the wait for the server's answer to a Floor Release.
const releaseTime = 2 * time.Second

var talkCommand = cli.Command[*tool]{
	Name:     "talk",
	Operands: "GROUP [FILE]",
	Summary:  "Take a group's floor, and send speech",
	Details: `It starts a call if there is none, sends the speech once the floor is granted, and
then releases the floor and leaves. The speech is an .awb or .amr FILE, or the RTP
that comes to the port of --rtp, until that pauses for 0.8 seconds. The exit status
is 1 if the floor is denied or is taken away.

  mcpttctl talk sip:fire@mcx.example.org message.awb`,
	Setup: func(flags *flag.FlagSet) action {
		var o talkOptions
		declareGroupFlags(flags, &o.join)
		flags.BoolVar(&o.request.Emergency, "emergency", false, "make it an emergency call")
		flags.DurationVar(&o.timeout, "timeout", 30*time.Second, "give up if the floor is not granted within this `TIME`")
		flags.Func("priority", "ask with this floor priority, a `NUMBER` from 0 to 255", func(text string) error {
			priority, err := strconv.ParseUint(text, 10, 8)
			if err != nil {
				return errors.New("not a number from 0 to 255")
			}
			o.request.Priority = new(uint8(priority))
			return nil
		})
		flags.Func("rtp", "send the RTP that comes to this UDP `[ADDRESS:]PORT` (default address 127.0.0.1)", func(text string) (err error) {
			o.rtp, err = parseUDPAddress(text)
			return err
		})
		return func(ctx context.Context, t *tool, operands []string) error {
			o.join.Group = operands[0]
			if len(operands) > 1 {
				o.file = operands[1]
			}
			return talk(ctx, t, o)
		}
	},
}

type talkOptions struct {
	join    api.GroupJoin
	request api.FloorRequest
	file    string
	rtp     netip.AddrPort
	timeout time.Duration
}

func (o talkOptions) openSpeech() (speech, error) {
	switch {
	case (o.file != "") == o.rtp.IsValid():
		return nil, cli.Usagef("talk needs either a FILE or --rtp")
	case o.timeout <= 0:
		return nil, cli.Usagef("--timeout is not above zero")
	case o.file != "":
		return readSpeechFile(o.file)
	}
	return listenForSpeech(o.rtp)
}

// A speaker takes one turn at talking.
type speaker struct {
	tool   *tool
	client *api.Client
	audio  audio // the call's
}

func talk(ctx context.Context, t *tool, o talkOptions) error {
	source, err := o.openSpeech()
	if err != nil {
		return err
	}
	defer source.close()
	s := &speaker{tool: t}
	s.client, err = t.connect(ctx, func(ctx context.Context, c *api.Client) (err error) {
		if o.request.Handle, err = c.JoinGroup(ctx, o.join); err != nil {
			return err
		}
		return c.RequestFloor(ctx, o.request)
	})
	if err != nil {
		return err
	}
	defer s.client.Close()

	waiting, cancel := context.WithTimeoutCause(ctx, o.timeout,
		fmt.Errorf("the floor was not granted within %v; 'mcpttctl status' says more", o.timeout))
	defer cancel()
	if err := s.awaitGrant(waiting); err != nil {
		return err
	}
	sent, err := s.send(ctx, o.request.Handle, source)
	if err == nil {
		err = s.release(ctx, o.request.Handle)
	}
	return cmp.Or(err, t.printEvent(time.Now(), sent))
}

// next prints events until one tells of the floor, or says that there is none to have.
func (s *speaker) next(ctx context.Context) (api.FloorState, error) {
	for {
		event, err := s.client.Receive(ctx)
		if err != nil {
			return "", context.Cause(ctx)
		}
		if _, isFrame := event.(api.Frame); isFrame {
			continue
		}
		if err := s.tool.printEvent(time.Now(), event); err != nil {
			return "", err
		}
		switch e := event.(type) {
		case api.FloorChanged:
			if e.State == api.FloorDenied || e.State == api.FloorRevoked {
				return "", errors.New(sentence(": ", "the floor was "+string(e.State), e.Problem))
			}
			return e.State, nil
		case api.Call:
			if e.State == api.CallEnded {
				return "", fmt.Errorf("the call has ended: %s", cmp.Or(e.Problem, string(e.Reason)))
			}
			s.audio = parseAudio(e.SDP)
		case api.Disconnected:
			return "", fmt.Errorf("the daemon is lost: %w", e.Cause)
		}
	}
}

// awaitGrant fails if the request ends in any other way. While it waits in the
// queue, the floor may be taken by others.
func (s *speaker) awaitGrant(ctx context.Context) error {
	for asked, queued := false, false; ; {
		state, err := s.next(ctx)
		switch {
		case err != nil:
			return err
		case state == api.FloorGranted:
			return nil
		case state == api.FloorPending, state == api.FloorQueued:
			asked, queued = true, state == api.FloorQueued
		case asked && !queued:
			return errors.New("somebody else has taken the floor")
		}
	}
}

// send ends with the speech, or with an interruption. It fails if the grant ends first.
func (s *speaker) send(ctx context.Context, h api.Handle, source speech) (sent sentSpeech, err error) {
	if len(s.audio.formats) == 0 {
		return sent, errors.New("the daemon has not described the call's audio")
	}
	talking, stop := context.WithCancel(ctx)
	format, played := s.audio.formats[0], make(chan error, 1)
	go func() {
		defer stop()
		played <- source.play(talking, format, func(packet []byte) error {
			sent.Packets++
			return s.client.SendRTP(talking, h, packet)
		})
	}()
	for state := api.FloorGranted; state == api.FloorGranted; {
		state, err = s.next(talking)
	}
	lost := talking.Err() == nil
	stop()
	if failure := <-played; !lost && !errors.Is(failure, context.Canceled) {
		return sent, failure
	}
	if lost {
		return sent, cmp.Or(err, errors.New("the floor was taken away"))
	}
	return sent, nil
}

// release waits for the server's answer, so that the Floor Release is repeated if it is lost.
func (s *speaker) release(ctx context.Context, h api.Handle) error {
	if err := s.client.ReleaseFloor(ctx, h); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, releaseTime)
	defer cancel()
	_, _ = s.next(ctx) // all was said, whatever comes now
	return nil
}

// sentSpeech is the event that talk prints last.
type sentSpeech struct {
	Packets int `json:"packets"`
}

func (sentSpeech) EventName() string { return "sent" }
func (s sentSpeech) String() string  { return fmt.Sprintf("%d packets", s.Packets) }
