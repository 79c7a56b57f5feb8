package main

import (
	"context"
	"embed"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strings"

	"mcpttd/cmd/internal/textfile"
	"mcpttd/cmd/mcpttsim/internal/scenario"
)

const scenariosHelp = `Usage: mcpttsim scenarios [FLAGS]

List the built-in scenarios. 'mcpttsim run --bench NAME' plays one.

Flags:
  --write FOLDER  write their files there instead, to read or change; none is
                  overwritten
`

const builtInFolder = "scenarios"

//go:embed scenarios
var builtIn embed.FS

func builtInNames() (names []string) {
	files, _ := fs.Glob(builtIn, builtInFolder+"/*.toml") // the pattern is valid
	for _, file := range files {
		names = append(names, strings.TrimSuffix(path.Base(file), ".toml"))
	}
	return names
}

func loadBuiltIn(name string) (*scenario.Scenario, error) {
	return scenario.Load(path.Join(builtInFolder, name+".toml"), builtIn.ReadFile)
}

// load reads a scenario. A word with no dot or slash is a built-in one's name.
func load(name string) (*scenario.Scenario, error) {
	if strings.ContainsAny(name, "./") {
		return scenario.Load(name, textfile.Read)
	}
	s, err := loadBuiltIn(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is not one of %s; for a file, write ./%[1]s", name, strings.Join(builtInNames(), ", "))
	}
	return s, err
}

func setupScenarios(flags *flag.FlagSet, s streams) func(context.Context, string) error {
	folder := flags.String("write", "", "")
	return func(context.Context, string) error {
		if *folder != "" {
			files, _ := fs.Sub(builtIn, builtInFolder) // the name is valid
			return os.CopyFS(*folder, files)
		}
		for _, name := range builtInNames() {
			loaded, err := loadBuiltIn(name)
			if err != nil {
				return err
			}
			if _, err := fmt.Fprintf(s.out, "%-14s%s\n", name, loaded.Title); err != nil {
				return err
			}
		}
		return nil
	}
}
