// Package bench runs the real daemon inside the simulator's process: on
// loopback, with a simulated radio, and with its files in a temporary folder.
package bench

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/pelletier/go-toml/v2"

	"mcpttd/client/mikey/testkms"
	"mcpttd/client/sipuri"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/internal/daemon"
)

// maxFolder is the longest folder in which a Unix socket's path still fits.
const maxFolder = 64

// Config describes a daemon.
type Config struct {
	// Server is the server's identity, and Proxy its SIP address.
	Server    sipuri.URI
	Proxy     string
	Interface string
	Users     int
	Hold      time.Duration
	// KMS issues the users' key files; nil for none.
	KMS *testkms.KMS
	Log *slog.Logger
}

// Daemon is a running daemon.
type Daemon struct {
	// Socket is the path of its app socket.
	Socket string

	dir   string
	stop  context.CancelFunc
	ended chan error
}

// Start returns once the daemon's socket is there.
func Start(c Config) (*Daemon, error) {
	parent := os.TempDir()
	if len(parent) > maxFolder {
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, "mcpttsim-")
	if err != nil {
		return nil, err
	}
	cfg, err := c.configure(dir)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	ctx, stop := context.WithCancel(context.Background())
	d := &Daemon{Socket: cfg.Socket, dir: dir, stop: stop, ended: make(chan error, 1)}
	ready := make(chan struct{})
	go func() { d.ended <- daemon.Run(ctx, cfg, daemon.Options{Log: c.Log, Ready: func() { close(ready) }}) }()
	select {
	case <-ready:
		return d, nil
	case err := <-d.ended:
		stop()
		return nil, errors.Join(fmt.Errorf("starting the daemon: %w", err), os.RemoveAll(dir))
	}
}

// Stop stops the daemon cleanly, and removes its files.
func (d *Daemon) Stop() error {
	d.stop()
	return errors.Join(<-d.ended, os.RemoveAll(d.dir))
}

// configure writes the configuration as an operator would, and so gets the same
// defaults.
func (c Config) configure(dir string) (*config.Config, error) {
	type table = map[string]string
	type user struct {
		MCPTTID  string   `toml:"mcptt_id"`
		PublicID string   `toml:"public_id"`
		Server   string   `toml:"server"`
		KMSFiles []string `toml:"kms_files,omitempty"`
	}
	file := struct {
		SIP       table  `toml:"sip"`
		Users     []user `toml:"user"`
		Radio     table  `toml:"radio"`
		Listening table  `toml:"listening"`
		Store     table  `toml:"store"`
		API       table  `toml:"api"`
	}{
		// By UDP, the withdrawals of a hundred users at once overflow a socket.
		SIP:       table{"listen": "127.0.0.1:0", "proxy": c.Proxy, "transport": "tcp"},
		Radio:     table{"backend": string(config.Sim), "interface": c.Interface},
		Listening: table{"hold": c.Hold.String()},
		Store:     table{"path": "state.db"},
		API:       table{"socket": "api.sock"},
	}
	for i := range c.Users {
		name := userName(i)
		u := user{MCPTTID: "sip:" + name + "@mcx.example.org", PublicID: "sip:" + name + "@ims.example.org", Server: c.Server.String()}
		if c.KMS != nil {
			var err error
			// The second period is for a run that crosses the end of the first.
			if u.KMSFiles, err = c.KMS.WriteFiles(filepath.Join(dir, name), u.MCPTTID, time.Now(), 2); err != nil {
				return nil, err
			}
		}
		file.Users = append(file.Users, u)
	}
	text, err := toml.Marshal(file)
	if err != nil {
		return nil, err
	}
	return config.Parse(filepath.Join(dir, "mcpttd.toml"), text)
}

func userName(index int) string {
	if index == 0 {
		return "alice"
	}
	return fmt.Sprintf("user%d", index+1)
}
