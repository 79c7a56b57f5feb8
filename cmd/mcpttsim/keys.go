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
	"mcpttd/cmd/internal/cli"
	"mcpttd/internal/plain"
)

const (
	defaultSeed = "mcpttsim"
	keyPeriods  = 13 // of 30 days
)

var keysCommand = cli.Command[streams]{
	Name: "keys", Operands: "MCPTT-ID", Summary: "Write a user's key files from the test KMS",
	Details: `With these files a running daemon opens the simulator's keys for a user. The
command prints the line for its [[user]] table. The files last about a year.
Whoever knows the seed has every key: they are for the bench only.`,
	Setup: setupKeys,
}

func seedFlag(flags *flag.FlagSet, seed *string) {
	flags.StringVar(seed, "seed", defaultSeed, "the `TEXT` from which the test KMS makes its keys (default "+defaultSeed+")")
}

func setupKeys(flags *flag.FlagSet) action {
	folder, seed := flags.String("write", "", "put them into this `FOLDER`, which is for this user alone (required)"), new(string)
	seedFlag(flags, seed)
	return func(_ context.Context, s streams, operands []string) error {
		user := operands[0]
		if _, err := sipuri.Parse(user); err != nil {
			return cli.Usagef("the MCPTT ID: %w", err)
		}
		if *folder == "" || *seed == "" {
			return cli.Usagef("keys needs --write FOLDER, and a seed that is not empty")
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
