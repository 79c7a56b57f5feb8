// Command mcpttd is a headless MCPTT client. It holds group calls for PTT apps,
// hands them what a broadcast bearer carries, and keeps the server told whether
// it can hear that bearer.
package main

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"mcpttd/cmd/internal/cli"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/internal/daemon"
	"mcpttd/cmd/internal/doctor"
)

const (
	exitFailure = 1
	exitUsage   = 2 // also for a bad configuration
)

// The program's action sets the exit status.
var program = cli.Program[*int]{Command: cli.Command[*int]{
	Name:    "mcpttd",
	Summary: "The MCPTT client daemon",
	Details: `SIGHUP reloads users, keys, the cell table and the log level.
SIGTERM and SIGINT withdraw every report and stop.`,
	Setup: func(flags *flag.FlagSet) cli.Action[*int] {
		path := flags.String("config", config.DefaultPath, "the configuration `FILE` (default "+config.DefaultPath+")")
		checkOnly := flags.Bool("check", false, "check the configuration and the files that it names, and exit")
		return func(ctx context.Context, status *int, _ []string) error {
			if *checkOnly {
				*status = check(ctx, *path)
			} else {
				*status = serve(ctx, *path)
			}
			return nil
		}
	},
}}

func main() {
	var status int
	if err := program.Run(context.Background(), &status, os.Args[1:], os.Stdout, os.Stderr); err != nil {
		daemon.PrintFatal(os.Stderr, "mcpttd: "+err.Error())
		fmt.Fprint(os.Stderr, program.Describe(nil).Help())
		status = exitUsage
	}
	os.Exit(status)
}

func check(ctx context.Context, path string) int {
	if err := doctor.CheckFiles(ctx, path); err != nil {
		daemon.PrintFatal(os.Stderr, explainLoad(path, err))
		return exitUsage
	}
	fmt.Println(path + ": ok")
	return 0
}

func serve(ctx context.Context, path string) int {
	// Signals are caught first, so that an early reload does not kill.
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // nor does the end of the log's reader

	cfg, err := config.Load(path)
	if err != nil {
		daemon.PrintFatal(os.Stderr, explainLoad(path, err))
		return exitUsage
	}
	level := new(slog.LevelVar)
	level.Set(cfg.LogLevel)
	log, flush := daemon.NewLog(os.Stderr, cfg.LogFormat, level)
	defer flush()
	slog.SetDefault(log)

	tuneRuntime()
	options := daemon.Options{Log: log, Level: level, Reload: reload, Ready: releaseStartupMemory, Service: true}
	if err := daemon.Run(ctx, cfg, options); err != nil {
		daemon.ReportFailure(log, err, cure(err))
		return exitFailure
	}
	log.Info("stopped")
	return 0
}
