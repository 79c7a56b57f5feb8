package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"mcpttd/internal/plain"
)

// tool is what every command is given: the common flags, and ways to print that
// keep outside text from acting on the terminal.
type tool struct {
	// socket is empty unless --socket or the environment names one.
	socket string
	json   bool

	stdin          io.Reader
	stdout, stderr io.Writer
	// writeErr is the first failure to print. It fails the command.
	writeErr error
}

func (t *tool) write(text string) {
	if _, err := io.WriteString(t.stdout, text); err != nil && t.writeErr == nil {
		t.writeErr = fmt.Errorf("writing the output: %w", err)
	}
}

// printf prints one line.
func (t *tool) printf(format string, args ...any) {
	t.write(plain.Line(fmt.Sprintf(format, args...)) + "\n")
}

// notef prints one line that is not part of the output.
func (t *tool) notef(format string, args ...any) {
	fmt.Fprintf(t.stderr, "mcpttctl: %s\n", plain.Line(fmt.Sprintf(format, args...)))
}

// printJSON prints a value as an indented document.
func (t *tool) printJSON(v any) error { return t.encode(v, "  ") }

// printJSONLine prints a value on one line, as part of a stream.
func (t *tool) printJSONLine(v any) error { return t.encode(v, "") }

func (t *tool) encode(v any, indent string) error {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	t.write(string(plain.JSON(out.Bytes())))
	return t.writeErr
}

// printTable prints rows in aligned columns.
func (t *tool) printTable(rows [][]string) {
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = plain.Line(cell)
		}
		fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	columns.Flush()
	for line := range strings.Lines(aligned.String()) {
		t.write(strings.TrimRight(line, " \n") + "\n")
	}
}

// A member is one value of a JSON object, as text for people.
type member struct{ name, value string }

// members lists what a struct has in JSON, in order. Whatever the protocol has is
// thus shown, under the name that scripts know it by.
func members(v any) []member {
	data, _ := json.Marshal(v) // it has come as JSON
	decoder := json.NewDecoder(bytes.NewReader(data))
	if first, _ := decoder.Token(); first != json.Delim('{') {
		return nil
	}
	var list []member
	for decoder.More() {
		var value json.RawMessage
		name, err := decoder.Token()
		if err != nil || decoder.Decode(&value) != nil {
			break
		}
		list = append(list, member{fmt.Sprint(name), valueText(value)})
	}
	return list
}

func valueText(value json.RawMessage) string {
	var text string
	var list []json.RawMessage
	switch {
	case json.Unmarshal(value, &text) == nil:
		return text
	case json.Unmarshal(value, &list) == nil:
		return joinAs(list, ",", valueText)
	}
	return string(value)
}

func joinAs[T any](list []T, separator string, text func(T) string) string {
	texts := make([]string, len(list))
	for i, entry := range list {
		texts[i] = text(entry)
	}
	return strings.Join(texts, separator)
}

// sentence joins the parts that are not empty.
func sentence(separator string, parts ...string) string {
	var text string
	for _, part := range parts {
		if text != "" && part != "" {
			text += separator
		}
		text += part
	}
	return text
}

// when returns text if the condition holds, and else nothing.
func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func yesNo(b bool) string { return cmp.Or(when(b, "yes"), "no") }
