package tuner

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mcpttd/internal/wake"
	"mcpttd/radio"
	"mcpttd/radio/internal/at"
	"mcpttd/radio/internal/dialect"
	"mcpttd/test/modem"
)

var (
	bearer = radio.Bearer{
		BearerID: radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01\x99\xf9\x07"}, Areas: []radio.Area{radio.MBMSArea(1)},
	}
	place = Place{System: radio.MBMS, Cell: radio.Cell{PLMN: modem.PLMN, ID: 1}, Areas: bearer.Areas}
)

// bench is a tuner that speaks to a scripted modem with no port between.
type bench struct {
	*Tuner
	t     *testing.T
	modem *modem.Modem

	mu                  sync.Mutex
	timeouts, mostInRow int
}

func (b *bench) Command(ctx context.Context, command string, timeout time.Duration) ([]string, error) {
	reply := b.modem.Answer(command)
	b.mu.Lock()
	if b.timeouts++; len(reply) > 0 {
		b.timeouts = 0
	}
	b.mostInRow = max(b.mostInRow, b.timeouts)
	b.mu.Unlock()
	switch last := len(reply) - 1; {
	case last < 0:
		wake.New().Wait(ctx, timeout)
		return nil, at.ErrTimeout
	case reply[last] != "OK":
		return reply[:last], at.ErrRefused
	default:
		return reply[:last], nil
	}
}

// onBench runs a test in fake time, with the bearer on the air and not started.
func onBench(t *testing.T, name string, test func(*bench)) {
	d, err := dialect.Load(name)
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		b := &bench{Tuner: New(d, slog.New(slog.DiscardHandler), wake.New()), t: t, modem: modem.New()}
		b.modem.SetOnAir(1)
		b.Move(place)
		go b.Run(t.Context(), b)
		synctest.Wait()
		test(b)
	})
}

// after lets time pass, and checks the bearer's activity and a part of its problem.
func (b *bench) after(d time.Duration, want radio.Activity, problem string) {
	b.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	if got := b.Reception(bearer.BearerID); got.Activity != want || !strings.Contains(got.Problem, problem) {
		b.t.Fatalf("after %v: got %+v, want the activity %d and %q", d, got, want, problem)
	}
}

func (b *bench) wantSent(prefix string, least, most int) {
	b.t.Helper()
	if n := len(b.modem.Commands(prefix)); n < least || n > most {
		b.t.Errorf("%s was sent %d times, want %d to %d", prefix, n, least, most)
	}
}

func TestAModemThatChokesOnTheDialectStaysFarFromTenTimeouts(t *testing.T) {
	for _, prefix := range []string{"+EMS", "+EMSESS", "+EMSLU?"} {
		onBench(t, "mediatek", func(b *bench) {
			b.modem.Override(prefix)
			for service := range byte(8) {
				other := bearer
				other.ID = radio.Octets([]byte{0, 0, service + 2})
				b.Start(other)
			}
			b.Start(bearer)
			time.Sleep(time.Hour)
			if problem := b.View().Problem + b.Reception(bearer.BearerID).Problem; !strings.Contains(problem, "did not answer AT"+prefix) {
				t.Errorf("%s: the problem is %q", prefix, problem)
			}
			b.mu.Lock()
			defer b.mu.Unlock()
			if b.mostInRow > 2 {
				t.Errorf("%s: %d time-outs in a row", prefix, b.mostInRow)
			}
		})
	}
}

func TestASilentModemIsLeftAlone(t *testing.T) {
	onBench(t, "huawei", func(b *bench) {
		b.Start(bearer)
		b.after(time.Second, radio.Assumed, "")
		b.modem.Override("")
		before := len(b.modem.Commands(""))
		b.after(5*time.Second, radio.Failed, "did not answer")
		b.after(5*time.Minute, radio.Failed, "did not answer")
		b.wantSent("", before+4, before+6)
		b.modem.Mend()
		b.after(2*time.Minute+5*time.Second, radio.Assumed, "")
	})
}

func TestAGarbledReplyIsNoStormAndTheTableDoesNotStandIn(t *testing.T) {
	onBench(t, "mediatek", func(b *bench) {
		b.Start(bearer)
		b.modem.Override("+EMSAIL?", "+EMSAILCF: x", "OK")
		b.after(5*time.Minute, radio.Inactive, "")
		if view := b.View(); view.Areas != nil || !strings.Contains(view.Problem, "garbled") {
			t.Errorf("the view is %+v", view)
		}
		b.wantSent("+EMSAIL?", 10, 16)
		b.modem.Override("+EMSAIL?", "OK") // it does not know
		b.modem.SetOnAir()
		b.after(31*time.Second, radio.Failed, "refused")
		if view := b.View(); !slices.Equal(view.Areas, place.Areas) || view.Problem != "" {
			t.Errorf("the view is %+v", view)
		}
	})
}

func TestARefusedBearerBacksOffUntilTheNextCell(t *testing.T) {
	onBench(t, "mediatek", func(b *bench) {
		b.modem.Override("+EMSESS=1", "ERROR")
		b.Start(bearer)
		b.after(5*time.Minute, radio.Failed, "the modem refused")
		b.wantSent("+EMSESS=1", 9, 11)
		b.modem.Mend()
		next := place
		next.Cell.ID++
		b.Move(next)
		b.after(2*pollGap, radio.Active, "")
	})
}

func TestAnOKIsNoConfirmation(t *testing.T) {
	onBench(t, "mediatek", func(b *bench) {
		b.modem.Override("+EMSESS=1", "OK")
		b.Start(bearer)
		b.after(confirmTimeout-time.Second, radio.Inactive, "")
		b.after(4*time.Second, radio.Failed, "does not receive it")
		b.modem.Mend()
		b.after(20*time.Second, radio.Active, "")
	})
}

func TestCodesActAtOnceAndMakeNoStorm(t *testing.T) {
	onBench(t, "mediatek", func(b *bench) {
		b.Start(bearer)
		b.after(time.Second, radio.Active, "")
		b.Hear("+EMSESS: 1,1,000002,,0,2")
		b.after(0, radio.Active, "")
		b.Hear("+EMSESS: 1,1,000001,,0,2")
		b.after(0, radio.Failed, "left the area")
		before := len(b.modem.Commands("+EMSLU?"))
		for range 2000 {
			b.Hear("+EMSRV: 1")
			time.Sleep(time.Millisecond)
		}
		b.wantSent("+EMSLU?", before+19, before+21)
		b.after(0, radio.Active, "")
	})
}

func TestAnOutageLastsUntilItIsRevoked(t *testing.T) {
	onBench(t, "huawei", func(b *bench) {
		b.Start(bearer)
		b.after(time.Second, radio.Assumed, "")
		b.Hear("^MBMSEV: 2")
		b.after(0, radio.Failed, "no broadcast service")
		b.after(time.Minute, radio.Failed, "no broadcast service")
		b.Hear("^MBMSEV: 3")
		b.after(time.Second, radio.Assumed, "")
		b.wantSent(`^MBMSCMD="ACTIVATE"`, 2, 2)
	})
}

func TestABearerFollowsItsMBSFNArea(t *testing.T) {
	onBench(t, "huawei", func(b *bench) {
		b.Start(bearer)
		b.after(time.Second, radio.Assumed, "")
		b.modem.Override("^MBMSCMD?", "^MBMSCMD: 6,00000199970", "OK")
		b.modem.Override(`^MBMSCMD="ACTIVATE",6,`, "OK")
		b.after(3*time.Second, radio.Assumed, "")
		b.wantSent(`^MBMSCMD="DEACTIVATE",5,`, 1, 1)
		b.wantSent(`^MBMSCMD="ACTIVATE",6,`, 1, 1)
		if area := b.View().MBSFNArea; area == nil || *area != 6 {
			t.Errorf("the view is %+v", b.View())
		}
	})
}

func TestAnotherProgramsBearerIsLeftActive(t *testing.T) {
	onBench(t, "mediatek", func(b *bench) {
		b.modem.Answer(`+EMSESS=1,"00000199F907"`)
		b.after(3*time.Second, radio.Inactive, "")
		b.Start(bearer)
		b.after(time.Second, radio.Active, "")
		b.Stop(bearer.BearerID)
		b.after(time.Second, radio.Inactive, "")
		b.wantSent("+EMSESS", 1, 1)
	})
}

func TestABearerOfTheOtherSystemIsNeverAssumed(t *testing.T) {
	onBench(t, "27007", func(b *bench) {
		b.Start(bearer)
		b.after(time.Second, radio.Failed, "no commands for mbms")
	})
}

// A deactivation that is lost would keep one of the modem's few slots for ever.
func TestADeactivationIsRepeatedAfterAFaultOfTheModem(t *testing.T) {
	onBench(t, "mediatek", func(b *bench) {
		b.Start(bearer)
		b.after(time.Second, radio.Active, "")
		b.modem.Override("")
		b.Stop(bearer.BearerID)
		b.after(10*time.Second, radio.Inactive, "")
		b.modem.Mend()
		b.after(time.Minute, radio.Inactive, "")
		if active := b.modem.Active(); len(active) > 0 {
			t.Errorf("the modem still receives %v", active)
		}
	})
}
