package main

import (
	"context"
	"flag"
	"fmt"
	"path/filepath"
	"time"

	"github.com/pelletier/go-toml/v2"

	"mcpttd/client/mikey/testkms"
	"mcpttd/client/sipuri"
	"mcpttd/cmd/internal/plain"
)

const (
	defaultSeed = "mcpttsim"
	keyPeriods  = 13 // of 30 days
)

const keysHelp = `Usage: mcpttsim keys [FLAGS] MCPTT-ID

Write the files with which a running daemon opens the simulator's keys for a
user, and print the line for its [[user]] table. They last about a year.
Whoever knows the seed has every key: they are for the bench only.

Flags:
  --write FOLDER  where to put them: a folder for this user alone (required)
  --seed TEXT     the test KMS's seed, as for run (default "` + defaultSeed + `")
`

func setupKeys(flags *flag.FlagSet, s streams) func(context.Context, string) error {
	folder := flags.String("write", "", "")
	seed := flags.String("seed", defaultSeed, "")
	return func(_ context.Context, user string) error {
		if _, err := sipuri.Parse(user); err != nil {
			return usagef("the MCPTT ID: %w", err)
		}
		if *folder == "" || *seed == "" {
			return usagef("keys needs --write FOLDER, and a seed that is not empty")
		}
		dir, err := filepath.Abs(*folder)
		if err != nil {
			return err
		}
		kms, err := testkms.New(testkms.Config{Seed: *seed})
		if err != nil {
			return err
		}
		files, err := kms.WriteFiles(dir, user, time.Now(), keyPeriods)
		if err != nil {
			return err
		}
		line, err := toml.Marshal(map[string][]string{"kms_files": files})
		if err != nil {
			return err
		}
		_, err = fmt.Fprint(s.out, plain.Lines(string(line)))
		return err
	}
}
