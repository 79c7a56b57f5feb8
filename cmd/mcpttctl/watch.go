package main

import (
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
)

var watchCommand = cli.Command[*tool]{
	Name:    "watch",
	Summary: "Print the daemon's events as they happen",
	Details: `It runs until it is interrupted, and carries on when the daemon restarts. With
--json each line is one event of the socket protocol.`,
	Setup: func(*flag.FlagSet) action { return watch },
}

func watch(ctx context.Context, t *tool, _ []string) error {
	client, err := t.connect(ctx, func(ctx context.Context, c *api.Client) error { return c.Watch(ctx) })
	if err != nil {
		return err
	}
	defer client.Close()
	if !t.json {
		t.notef("watching %s; Ctrl-C ends it", t.socket)
	}
	for {
		event, err := client.Receive(ctx)
		if err != nil {
			return nil // interrupted
		}
		if err := t.printEvent(time.Now(), event); err != nil {
			return err
		}
	}
}

// printEvent fails too if a restarted daemon refuses what the command lives on.
func (t *tool) printEvent(now time.Time, event api.Event) error {
	if back, ok := event.(api.Reconnected); ok && len(back.Refused) > 0 {
		return fmt.Errorf("the daemon is back, but refuses the %s: %w", back.Refused[0].Request.Op(), back.Refused[0].Err)
	}
	if !t.json {
		t.printf("%s  %-12s  %s", now.Format("15:04:05.000"), event.EventName(), describeEvent(event))
		return t.writeErr
	}
	data, err := api.MarshalEvent(event)
	if err != nil {
		return err
	}
	return t.printJSONLine(json.RawMessage(data))
}

func describeEvent(event api.Event) string {
	switch e := event.(type) {
	case api.BearerChanged:
		state := cmp.Or(when(e.Removed, "removed"), when(e.Reason == "", "listening"), "not listening")
		state += when(e.Reason != "" && e.Reported == api.Listening, " (but still reported as listening)")
		return about(e.User, bearerName(e.System, e.ID), sentence(", ", state, explainBearer(e.Bearer)))
	case api.RadioChanged:
		return describeRadio(e.Radio)
	case api.Report:
		subject := when(e.Bearer != "", "for "+cmp.Or(e.Session, "general purpose"))
		outcome := sentence(" ", when(e.Result != 0, fmt.Sprint(e.Result)), e.Problem)
		return about(e.User, bearerName(e.System, e.Bearer), sentence(" ", e.Status, subject, "->", outcome))
	case api.RegistrationChanged:
		return about(e.User, "", sentence(", ", string(e.State), e.Problem))
	case api.MIKEY:
		return about(e.User, "", fmt.Sprintf("%s %s from %s", e.Kind, e.KeyID, e.Server))
	case api.Mapped:
		return about(e.User, e.Group, "to "+bearerName(e.System, e.Bearer))
	case api.PathChanged:
		return about(e.User, e.Group, string(e.Path))
	case api.Unmapped:
		return about(e.User, e.Group, string(e.Reason))
	case api.Paging:
		return about(e.User, e.Group, "the group is paged")
	case api.Notify:
		return about(e.User, e.Group, describeNotify(e))
	case api.Affiliation:
		return about(e.User, e.Group, sentence(", ", string(e.State), e.Problem))
	case api.Call:
		return about(e.User, e.Group, sentence(", ", string(e.State), when(e.Emergency, "EMERGENCY"), labelled("session", e.Session),
			labelled("called by", e.Caller), sentence(": ", string(e.Reason), e.Problem)))
	case api.FloorChanged:
		state := sentence(" ", string(e.State), labelled("by", e.Talker), when(e.Duration > 0, fmt.Sprintf("for %d s", e.Duration)),
			when(e.Position > 0, fmt.Sprint("at position ", e.Position)), when(e.Cause > 0, fmt.Sprint("with cause ", e.Cause)))
		return about(e.User, e.Group, sentence(": ", state, e.Problem))
	case api.Dropped:
		return fmt.Sprintf("%d packets were not read in time", e.Count)
	case api.Disconnected:
		return fmt.Sprintf("%v; trying again", e.Cause)
	case api.Reconnected:
		return "the daemon is back"
	case api.Unknown:
		return string(e.JSON)
	case fmt.Stringer:
		return e.String()
	}
	return ""
}

func describeNotify(e api.Notify) string {
	call := ""
	if e.CallOngoing != nil {
		call = cmp.Or(when(*e.CallOngoing, "a call is going on"), "no call is going on")
	}
	return cmp.Or(sentence(", ", string(e.Status), labelled("changed by", e.ChangedBy), call,
		labelled("broadcast alias", e.BroadcastAlias), labelled("regroup alias", e.RegroupAlias)), "the group's state has changed")
}

// labelled is empty if the value is.
func labelled(label, value string) string { return when(value != "", label+" "+value) }

func about(user, subject, news string) string {
	return sentence(": ", sentence(" ", user, subject), news)
}
