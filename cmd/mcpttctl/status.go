package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"strconv"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
	"mcpttd/radio"
)

var statusCommand = cli.Command[*tool]{
	Name:    "status",
	Summary: "Show the calls, and whether each bearer is listened to and, if not, why",
	Details: `REPORTED is what the server was last told. A session on the broadcast path gets
no unicast audio.`,
	Setup: func(flags *flag.FlagSet) action {
		user := flags.String("user", "", "show only the user with this `MCPTT-ID`")
		verbose := flags.Bool("verbose", false, "add every announced value, the subchannels and the counters")
		flags.BoolVar(verbose, "v", false, "the same as --verbose")
		return func(ctx context.Context, t *tool, _ []string) error {
			var status api.Status
			err := t.ask(ctx, func(ctx context.Context, c *api.Client) (err error) {
				status, err = c.Status(ctx, *user)
				return err
			})
			if err != nil {
				return err
			}
			if t.json {
				return t.printJSON(status)
			}
			t.printStatus(status)
			if *verbose {
				t.printStatusDetails(status)
			}
			return nil
		}
	},
}

func (t *tool) printStatus(s api.Status) {
	t.printf("mcpttd %s, radio %s", s.Version, describeRadio(s.Radio))
	for _, w := range s.Warnings {
		t.printf("Warning: %s (%s)", w.Message, w.Code)
	}
	if len(s.Bearers) == 0 {
		t.write("\nNo bearer has been announced: all calls come by unicast.\n")
	}
	printSection(t, s.Calls, []string{"CALLS OF GROUP", "USER", "TYPE", "AFFILIATION", "CALL", "FLOOR", "WHY"}, func(c api.CallStatus) []string {
		return []string{c.Group, c.User, string(c.Type), string(c.Affiliation), string(c.Call) + when(c.Emergency, ", EMERGENCY"),
			cmp.Or(sentence(" by ", string(c.Floor), c.Talker), "-"), sentence(": ", string(c.Reason), c.Detail)}
	})
	printSection(t, s.Bearers, []string{"BEARER", "USER", "AREAS", "LISTENING", "REPORTED", "WHY"}, func(b api.Bearer) []string {
		return []string{bearerName(b.System, b.ID), b.User, describeAreas(b.Areas), yesNo(b.Reason == ""), string(b.Reported), explainBearer(b)}
	})
	printSection(t, s.Sessions, []string{"JOINED GROUP", "USER", "SESSION", "APPS", "PATH", "BEARER", "WHY"}, func(s api.Session) []string {
		return []string{s.Group, s.User, s.Session, strconv.Itoa(s.Handles), string(s.Path),
			cmp.Or(bearerName(s.System, s.Bearer), "-"), sentence(": ", string(s.Reason), s.Detail)}
	})
	printSection(t, s.Mappings, []string{"MAPPED GROUP", "USER", "BEARER", "MEDIA", "FLOOR", "READ", "LAST MAP"}, func(m api.Mapping) []string {
		return []string{m.Group, m.User, bearerName(m.System, m.Bearer), m.Media.String(), m.Floor.String(),
			yesNo(m.Joined), fmt.Sprintf("%.1f s ago", m.Age)}
	})
	printSection(t, s.Users, []string{"USER", "REGISTRATION", "LOCATION", "CLIENT ID", "PROBLEM"}, func(u api.User) []string {
		problems := append([]string{u.Registration.Problem}, u.KeyProblems...)
		problems = append(problems, when(u.Location.Problem != "", "the last location report failed: "+u.Location.Problem))
		return []string{u.User, string(u.Registration.State), describeLocation(u.Location), cmp.Or(u.ClientID, "-"), sentence("; ", problems...)}
	})
}

func (t *tool) printStatusDetails(s api.Status) {
	printSection(t, s.Subchannels, []string{"SUBCHANNEL", "INTERFACE", "JOINED", "PACKETS", "OCTETS", "DROPPED", "LOST", "JITTER"}, func(c api.Subchannel) []string {
		return []string{c.Address.String(), c.Interface, yesNo(c.Joined), fmt.Sprint(c.Packets), fmt.Sprint(c.Octets),
			fmt.Sprint(c.Dropped), fmt.Sprint(c.Lost), fmt.Sprintf("%.1f ms", c.JitterMS)}
	})
	for _, b := range s.Bearers {
		t.printMembers("Bearer "+bearerName(b.System, b.ID), members(b))
	}
	for _, u := range s.Users {
		t.printMembers("User "+u.User, append([]member{{"public_id", u.PublicID}}, members(u.Registration)...))
	}
	t.printMembers("Radio", members(s.Radio))
	t.printMembers("Counters", members(s.Counters))
}

// printSection prints a table after an empty line, unless it has no entries.
func printSection[T any](t *tool, entries []T, heading []string, row func(T) []string) {
	if len(entries) == 0 {
		return
	}
	rows := [][]string{heading}
	for _, entry := range entries {
		rows = append(rows, row(entry))
	}
	t.write("\n")
	t.printTable(rows)
}

func (t *tool) printMembers(title string, list []member) {
	printSection(t, list, []string{title}, func(m member) []string { return []string{"", m.name, m.value} })
}

// explainBearer says why a bearer is not listened to, and what threatens it.
func explainBearer(b api.Bearer) string {
	return sentence("; ",
		sentence(": ", string(b.Reason), b.Detail),
		when(b.Warned, "the network has warned that it will end"),
		when(b.Refusal != "" && b.Reason != api.ReasonRefused, "the server refused a report: "+b.Refusal))
}

func describeRadio(r api.Radio) string {
	name := sentence(" on ", r.Backend, r.Interface) + ": "
	if !r.Present {
		return name + sentence(": ", "not there", r.Problem)
	}
	parts := []string{
		r.Technology,
		"areas " + cmp.Or(when(r.Areas == nil, "unknown"), describeAreas(r.Areas)),
		"reception " + cmp.Or(string(r.Quality), "unknown"),
	}
	if r.Cell != nil {
		parts = append(parts, fmt.Sprintf("cell %s:%#x:%#x", r.Cell.PLMN, r.Cell.TAC, r.Cell.ID))
	}
	if len(r.FSAIDs) > 0 {
		parts = append(parts, "FSA IDs "+joinAs(r.FSAIDs, ",", radio.Octets.String))
	}
	return name + sentence("; ", sentence(", ", parts...), r.Problem)
}

// describeAreas keeps a long list from pushing a table off the screen.
func describeAreas(areas []radio.Area) string {
	const shown = 4
	text := joinAs(areas[:min(len(areas), shown)], ",", radio.Area.String)
	return cmp.Or(text, "none") + when(len(areas) > shown, fmt.Sprintf(" and %d more", len(areas)-shown))
}

func describeLocation(l api.Location) string {
	if !l.Enabled {
		return "off"
	}
	return fmt.Sprintf("triggers %d, reports %d", l.Triggers, l.Reports)
}

// bearerName is empty if there is no bearer.
func bearerName(system radio.System, id radio.Octets) string {
	return when(id != "", radio.BearerID{System: system, ID: id}.String())
}
