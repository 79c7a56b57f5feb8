package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"mcpttd/cmd/mcpttsim/internal/play"
	"mcpttd/internal/plain"
)

// printSummary prints what the apps have heard, if all steps have run, and the
// verdict, if the run has passed. A reader that has gone is no fault of the run.
func printSummary(out io.Writer, s *play.Summary, steps int, failure error) {
	if s == nil || s.Steps < steps {
		return
	}
	lines := s.Lines()
	if failure == nil {
		lines = append(lines, s.Verdict()...)
	}
	fmt.Fprintln(out)
	for _, line := range lines {
		fmt.Fprintln(out, plain.Line(line))
	}
}

// jsonResult is what run --json prints.
type jsonResult struct {
	Title  string   `json:"title"`
	Passed bool     `json:"passed"`
	Faults []string `json:"faults"`
	play.Summary
}

func printJSON(out io.Writer, title string, s *play.Summary, failure error) error {
	r := jsonResult{Title: title, Passed: failure == nil, Faults: []string{}, Summary: play.Summary{Groups: []play.GroupSummary{}}}
	if s != nil {
		r.Summary = *s
	}
	if failure != nil {
		r.Faults = strings.Split(failure.Error(), "\n")
	}
	text, err := json.Marshal(r)
	if err == nil {
		_, err = fmt.Fprintf(out, "%s\n", plain.JSON(text))
	}
	return err
}
