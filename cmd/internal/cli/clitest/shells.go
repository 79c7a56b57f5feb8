package clitest

import (
	"fmt"
	"slices"
	"strings"

	"mcpttd/cmd/internal/cli"
)

const notice = "# Generated from the program's flags: see cmd/internal/cli/clitest.\n"

// byValue picks what a shell is told about a value of this name. words is a
// format for the list of choices.
func byValue(name, file, folder, words, other string) string {
	switch name = strings.Trim(name, "[]"); {
	case strings.HasPrefix(name, "FILE"), name == "PATH", name == "SCENARIO":
		return file
	case name == "FOLDER":
		return folder
	case strings.Contains(name, "|") && name == strings.ToLower(name):
		return fmt.Sprintf(words, strings.ReplaceAll(name, "|", " "))
	}
	return other
}

func takesFile(c cli.Description) bool {
	return slices.ContainsFunc(strings.Fields(c.Operands), func(name string) bool { return byValue(name, "file", "", "%s", "") == "file" })
}

// long leaves out the one-letter flags, which need no completing.
func long(flags []cli.Flag) []cli.Flag {
	return slices.DeleteFunc(slices.Clone(flags), func(f cli.Flag) bool { return !strings.HasPrefix(f.Name, "--") })
}

func commandNames(program cli.Description) string {
	var names []string
	for _, c := range program.Commands {
		names = append(names, c.Name)
	}
	return strings.Join(names, " ")
}

func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func bash(program cli.Description) string {
	var values, words strings.Builder
	add := func(command string, d cli.Description, more string) {
		var names []string
		for _, f := range long(d.AllFlags()) {
			names = append(names, f.Name)
		}
		list := "words=" + quote(strings.TrimSpace(strings.Join(names, " ")+" "+more))
		if takesFile(d) {
			list = "[[ $current == -* ]] || return; " + list
		}
		fmt.Fprintf(&words, "\t%s:*) %s ;;\n", command, list)
	}
	addValues := func(command string, flags []cli.Flag) {
		for _, f := range flags {
			if f.Value != "" {
				action := byValue(f.Value, "return", "compopt +o default -o dirnames 2>/dev/null; return", "words='%s'", "words=''")
				fmt.Fprintf(&values, "\t%s:%s) %s ;;\n", command, f.Name, action)
			}
		}
	}
	commands := commandNames(program)
	if commands != "" {
		fmt.Fprintf(&words, "\thelp:*) words='%s' ;;\n", commands)
		commands += " help"
	}
	addValues("*", program.AllFlags())
	add("", program, commands)
	for _, c := range program.Commands {
		addValues(c.Name, c.Flags)
		add(c.Name, c, "--help")
	}
	return fmt.Sprintf(`# shellcheck shell=bash
%[5]s
_%[1]s() {
	local current=$2 previous=$3 commands='%[2]s' command='' word words
	COMPREPLY=()
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		if [[ -z $command && " $commands " == *" $word "* ]]; then
			command=$word
		fi
	done

	# After a return, bash offers file names.
	case $command:$previous in
%[3]s%[4]s	esac
	compopt +o default 2>/dev/null
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _%[1]s %[1]s
`, program.Name, commands, &values, &words, notice)
}

func zsh(program cli.Description) string {
	escape := strings.NewReplacer("[", `\[`, "]", `\]`, ":", `\:`).Replace
	value := func(name string) string {
		return ":" + escape(name) + ":" + byValue(name, "_files", "_files -/", "(%s)", " ")
	}
	arguments := func(d cli.Description, indent string) (specs string) {
		for _, f := range long(d.AllFlags()) {
			spec := f.Name + "[" + escape(f.Usage) + "]"
			if f.Value != "" { // it may be repeated
				spec = "*" + f.Name + "=[" + escape(f.Usage) + "]" + value(f.Value)
			}
			specs += " \\\n" + indent + quote(spec)
		}
		for operand := range strings.FieldsSeq(d.Operands) {
			specs += " \\\n" + indent + quote(value(operand))
		}
		return specs
	}
	script := "#compdef " + program.Name + "\n" + notice + "\n"
	if len(program.Commands) == 0 {
		return script + "_arguments" + arguments(program, "\t") + "\n"
	}
	var verbs, cases string
	for _, c := range program.Commands {
		verbs += "\t" + quote(c.Name+":"+c.Summary) + "\n"
		cases += "rest:" + c.Name + ")\n\t_arguments '--help[print the help]'" + arguments(c, "\t\t") + "\n\t;;\n"
	}
	return script + "local curcontext=$curcontext state line\nlocal -a verbs=(\n" + verbs + "\t'help:Explain a command'\n)\n\n" +
		"_arguments -C" + arguments(program, "\t") + " \\\n\t'1: :->verb' '*:: :->rest' && return\n\n" +
		"case $state:$words[1] in\nverb:* | rest:help) _describe command verbs ;;\n" + cases + "esac\n"
}

func fish(program cli.Description) string {
	complete := "complete -c " + program.Name
	options := func(when string, flags []cli.Flag) (lines string) {
		for _, f := range long(flags) {
			value := ""
			if f.Value != "" {
				value = byValue(f.Value, " -rF", " -xa '(__fish_complete_directories)'", " -xa '%s'", " -x")
			}
			lines += complete + when + " -l " + f.Name[2:] + value + " -d " + quote(f.Usage) + "\n"
		}
		return lines
	}
	script := notice + complete + " -f\n" + options("", program.Common)
	if len(program.Commands) == 0 {
		return script + options("", program.Flags)
	}
	const first = ` -n "not __fish_seen_subcommand_from $verbs"`
	script += "\nset -l verbs " + commandNames(program) + "\n" + options(first, program.Flags) +
		complete + first + " -a help -d 'Explain a command'\n"
	for _, c := range program.Commands {
		when := " -n '__fish_seen_subcommand_from " + c.Name + "'"
		script += "\n" + complete + first + " -a " + c.Name + " -d " + quote(c.Summary) + "\n" + options(when, c.Flags)
		if takesFile(c) {
			script += complete + when + " -F\n"
		}
	}
	return script
}
