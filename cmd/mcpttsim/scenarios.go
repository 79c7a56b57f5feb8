package main

import (
	"context"
	"embed"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"mcpttd/cmd/internal/cli"
	"mcpttd/cmd/mcpttsim/internal/scenario"
	"mcpttd/internal/textfile"
)

var scenariosCommand = cli.Command[streams]{
	Name: "scenarios", Summary: "List the built-in scenarios, or write them to a folder",
	Details: "'mcpttsim run --bench NAME' plays one.",
	Setup:   setupScenarios,
}

// maxSpeechFile is the size of about 42 minutes of speech.
const maxSpeechFile = 4 << 20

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
		return scenario.Load(name, readFile)
	}
	s, err := loadBuiltIn(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is not one of %s; for a file, write ./%[1]s", name, strings.Join(builtInNames(), ", "))
	}
	return s, err
}

// readFile reads speech as it is, and any other file as text.
func readFile(path string) ([]byte, error) {
	if !scenario.IsSpeechFile(path) {
		return textfile.Read(path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	speech, err := io.ReadAll(io.LimitReader(file, maxSpeechFile+1))
	if len(speech) > maxSpeechFile {
		return nil, fmt.Errorf("%s is over %d MiB", path, maxSpeechFile>>20)
	}
	return speech, err
}

func setupScenarios(flags *flag.FlagSet) action {
	folder := flags.String("write", "", "write their files into this `FOLDER` instead, to read or change; none is overwritten")
	return func(_ context.Context, s streams, _ []string) error {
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
