// Command mcpttd is the MBMS and MBS half of an MCPTT client. It hands PTT apps
// what a broadcast bearer carries, and keeps the server told whether it can
// hear that bearer.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/internal/daemon"
	"mcpttd/cmd/internal/version"
)

const (
	exitFailure = 1
	exitUsage   = 2 // also for a bad configuration
)

const help = `Usage: mcpttd [--config FILE] [--check]
       mcpttd --version

  --config FILE  the configuration (default ` + config.DefaultPath + `)
  --check        check the configuration and the files that it names, and exit
  --version      print the version and exit
  --help         print this text and exit

SIGHUP reloads users, keys, the cell table and the log level.
SIGTERM and SIGINT withdraw every report and stop.
`

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	flags := flag.NewFlagSet("mcpttd", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	path := flags.String("config", config.DefaultPath, "")
	checkOnly := flags.Bool("check", false, "")
	showVersion := flags.Bool("version", false, "")
	err := flags.Parse(args)
	if err == nil && flags.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Print(help)
		return 0
	case err != nil:
		fmt.Fprintf(os.Stderr, "mcpttd: %v\n%s", err, help)
		return exitUsage
	case *showVersion:
		fmt.Println("mcpttd", version.String())
		return 0
	case *checkOnly:
		return check(*path)
	}
	return serve(*path)
}

func check(path string) int {
	cfg, err := config.Load(path)
	if err == nil {
		err = errors.Join(cfg.CheckFiles(time.Now())...)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, explainLoad(path, err))
		return exitUsage
	}
	fmt.Println(path + ": ok")
	return 0
}

func serve(path string) int {
	// Signals are caught first, so that an early reload does not kill.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // nor does the end of the log's reader

	cfg, err := config.Load(path)
	if err != nil {
		fmt.Fprintln(os.Stderr, explainLoad(path, err))
		return exitUsage
	}
	level := new(slog.LevelVar)
	level.Set(cfg.LogLevel)
	log := daemon.NewLog(os.Stderr, cfg.LogFormat, level)
	slog.SetDefault(log)

	tuneRuntime()
	options := daemon.Options{Log: log, Level: level, Reload: reload, Ready: releaseStartupMemory, Service: true}
	if err := daemon.Run(ctx, cfg, options); err != nil {
		log.Error("cannot run", "error", err, "cure", cure(err))
		return exitFailure
	}
	log.Info("stopped")
	return 0
}
