package play

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/cmd/mcpttsim/internal/scenario"
)

func (p *Player) step(s scenario.Step) error {
	users := p.usersOf(s)
	if s.Say != "" {
		p.timeline.line("", "%s", s.Say)
	}
	p.events.begin(s.Acts, users, s.Never)
	if err := p.act(s, users); err != nil {
		return err
	}
	for _, want := range s.Expect {
		if err := p.expect(users, want, cmp.Or(s.Timeout.Duration, p.timeout)); err != nil {
			return err
		}
	}
	if err := p.sleep(s.Wait.Duration); err != nil {
		return err
	}
	if user, e, came := p.events.unwanted(); came {
		return fmt.Errorf("%q came for %s, and never should", e, p.apps[user].name)
	}
	return nil
}

// usersOf returns the indices of the users whom a step is about.
func (p *Player) usersOf(s scenario.Step) (users []int) {
	for _, number := range s.Users {
		users = append(users, int(number)-1)
	}
	if users == nil {
		for i := range p.apps {
			users = append(users, i)
		}
	}
	return users
}

func (p *Player) act(s scenario.Step, users []int) error {
	// A SIP transaction ends by itself, so the server's messages need no limit.
	ctx := p.ctx
	switch {
	case s.Announce != nil:
		return p.server.Announce(ctx, users, s.Announce)
	case s.Cancel != nil:
		return p.server.Cancel(ctx, users, s.Cancel)
	case s.Map != nil:
		return p.server.Map(s.Map.Group, s.Map.Bearer, s.Map.Via)
	case s.Unmap != "":
		return p.server.Unmap(ctx, s.Unmap)
	case s.Talk != nil:
		return p.talk(*s.Talk)
	case s.Release != "":
		p.release(s.Release)
	case s.Call != nil:
		return p.server.Call(ctx, s.Call.Group, s.Call.By, s.Call.Emergency)
	case s.HangUp != "":
		p.release(s.HangUp)
		return p.server.HangUp(ctx, s.HangUp)
	case s.Notify != nil:
		return p.server.Notify(s.Notify.Group, s.Notify.Bearer, s.Notify.Message)
	case s.Forget != 0:
		p.server.Forget(users, s.Forget)
	case s.Lose != nil:
		p.timeline.line("air", "loses %d%% of the speech of %s", s.Lose.Percent, s.Lose.Group)
		p.server.Lose(s.Lose.Group, s.Lose.Percent)
	case s.Block != "":
		p.timeline.line("air", "blocks the subchannel of %s", s.Block)
		p.server.Block(s.Block, true)
	case s.Unblock != "":
		p.timeline.line("air", "passes the subchannel of %s again", s.Unblock)
		p.server.Block(s.Unblock, false)
	case s.Page != nil:
		return p.server.Page(s.Page.Group, s.Page.Bearer)
	case s.BearerActive != "":
		return p.server.AnnounceState(s.BearerActive, true)
	case s.BearerInactive != "":
		return p.server.AnnounceState(s.BearerInactive, false)
	case s.Rekey != "":
		return p.server.Rekey(ctx, s.Rekey)
	case s.MuSiK != nil:
		return p.server.Download(ctx, s.MuSiK.System, s.MuSiK.Groups)
	case s.Locate != nil:
		return p.server.Locate(ctx, users, s.Locate.Configuration())
	case s.RequestLocation != "":
		return p.server.AskLocation(ctx, users, s.RequestLocation)
	case s.Radio != nil:
		return p.setRadio(s.Radio.Update, s.Radio.Notice.Duration)
	case s.Drive != nil:
		return p.drive(*s.Drive)
	case s.Join != "":
		return p.eachApp(users, func(ctx context.Context, a *app) error { return a.join(ctx, s.Join, false) })
	case s.GroupJoin != "":
		return p.eachApp(users, func(ctx context.Context, a *app) error { return a.join(ctx, s.GroupJoin, true) })
	case s.Press != nil:
		return p.press(users, *s.Press)
	case s.LetGo != "":
		defer p.settle()
		return p.eachApp(users, func(ctx context.Context, a *app) error { return a.letGo(ctx, s.LetGo) })
	case s.CancelEmergency != "":
		return p.eachApp(users, func(ctx context.Context, a *app) error { return a.cancelEmergency(ctx, s.CancelEmergency) })
	case s.Leave != "":
		return p.eachApp(users, func(ctx context.Context, a *app) error { return a.leave(ctx, s.Leave) })
	case s.Emergency != nil:
		return p.eachApp(users, func(ctx context.Context, a *app) error {
			a.say("sets the emergency state to %t", *s.Emergency)
			return p.control.SetLocation(ctx, api.LocationSet{User: a.user.String(), Emergency: s.Emergency})
		})
	}
	return nil
}

func (p *Player) talk(t scenario.Talk) error {
	if err := p.server.Talk(p.ctx, t.Group, t.By, t.Frames); err != nil || t.For.Duration == 0 {
		return err
	}
	if err := p.sleep(t.For.Duration); err != nil {
		return err
	}
	p.release(t.Group)
	return nil
}

func (p *Player) release(group string) {
	p.server.Release(group)
	p.settle()
}

// press has the users press at once. With a length, it lasts until each has had a turn.
func (p *Player) press(users []int, press scenario.Press) error {
	limit := p.timeout + time.Duration(len(users)-1)*press.For.Duration
	err := p.eachApp(users, func(ctx context.Context, a *app) error { return a.press(ctx, press, limit) })
	if err != nil || press.For.Duration == 0 {
		return err
	}
	defer p.settle()
	return p.eachApp(users, func(_ context.Context, a *app) error { return a.finishPress(press.Group) })
}

// settle gives the packets that are on their way the time to arrive.
func (p *Player) settle() {
	ctx, cancel := p.patient()
	defer cancel()
	for _, c := range p.calls {
		c.settle(ctx)
	}
}

func (p *Player) eachApp(users []int, do func(context.Context, *app) error) error {
	for _, i := range users {
		ctx, cancel := p.patient()
		err := do(ctx, p.apps[i])
		cancel()
		if err != nil {
			return fmt.Errorf("the app of %s: %w", p.apps[i].name, err)
		}
	}
	return nil
}

func (p *Player) expect(users []int, want scenario.Event, timeout time.Duration) error {
	for _, i := range users {
		// An outside app may have brought a state about before this step began.
		if !p.server.Holds(i, pf.Act(want.Kind), want.Group) {
			ctx, cancel := context.WithTimeout(p.ctx, timeout)
			came := p.events.await(ctx, i, want)
			cancel()
			if !came {
				return fmt.Errorf("%q did not come for %s within %v%s", want, p.apps[i].name, timeout, p.explain(p.apps[i], want))
			}
		}
		p.eventsCame++
	}
	return nil
}

// explain returns what the daemon says of an event's bearer and group.
func (p *Player) explain(a *app, e scenario.Event) string {
	ctx, cancel := p.patient()
	defer cancel()
	status, err := p.control.Status(ctx, a.user.String())
	if err != nil {
		return ""
	}
	var text strings.Builder
	bearer, group := p.scenario.Bearer(e.Bearer), p.scenario.Group(e.Group)
	for _, b := range status.Bearers {
		if bearer != nil && bearer.Is(b.BearerID) && b.Reason != "" {
			fmt.Fprintf(&text, "; the daemon says of %s: %s (%s)", e.Bearer, b.Reason, b.Detail)
			if b.Reason == api.ReasonNeedsKeys {
				text.WriteString("; 'mcpttsim keys' writes key files")
			}
		}
	}
	for _, s := range status.Sessions {
		if group != nil && s.Group == group.ID.String() && s.Reason != "" {
			fmt.Fprintf(&text, "; the daemon says of %s: %s (%s)", e.Group, s.Reason, s.Detail)
		}
	}
	for _, c := range status.Calls {
		if group != nil && c.Group == group.ID.String() && c.Reason != "" {
			fmt.Fprintf(&text, "; the daemon says of the call of %s: %s (%s)", e.Group, c.Reason, c.Detail)
		}
	}
	return text.String()
}
