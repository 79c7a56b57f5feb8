package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"strconv"
	"syscall"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/doctor"
)

// patience bounds the wait for the daemon's answers.
const patience = 10 * time.Second

// connect opens the socket and makes a command's first requests. Its error says
// how to cure what went wrong. The caller closes the client.
func (t *tool) connect(ctx context.Context, requests func(context.Context, *api.Client) error) (*api.Client, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	t.socket = cmp.Or(t.socket, api.DefaultSocket)
	client, err := api.Dial(ctx, t.socket)
	if err != nil {
		return nil, explainSocket(t.socket, err)
	}
	if err := requests(ctx, client); err != nil {
		client.Close()
		if errors.Is(err, context.DeadlineExceeded) {
			err = explainSocket(t.socket, err)
		}
		return nil, err
	}
	return client, nil
}

// ask is connect for a command that needs no more than its requests.
func (t *tool) ask(ctx context.Context, requests func(context.Context, *api.Client) error) error {
	client, err := t.connect(ctx, requests)
	if err != nil {
		return err
	}
	return client.Close()
}

// explainSocket words a failure to reach the daemon, with its cure.
func explainSocket(path string, err error) error {
	info, statErr := os.Stat(path)
	problem := func(format, cure string) error {
		return &doctor.Problem{Detail: fmt.Sprintf(format, path), Cure: cure, Cause: err}
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return problem("there is no socket at %s", "start the daemon (systemctl start mcpttd), or give --socket the path from its [api] section")
	case statErr == nil && info.Mode().Type() != fs.ModeSocket, errors.Is(err, syscall.EPROTOTYPE):
		return problem("%s is not the daemon's socket", "give --socket the path from its [api] section")
	case errors.Is(err, fs.ErrPermission) && statErr == nil:
		return problem("you may not open %s", "use sudo, or "+groupCure(info.Sys().(*syscall.Stat_t).Gid))
	case errors.Is(err, fs.ErrPermission):
		return problem("you may not enter the folder of %s", "use sudo, or join the folder's group and log in again")
	case errors.Is(err, syscall.ECONNREFUSED):
		return problem("nothing listens on %s, so the daemon has died", "read its log (journalctl -u mcpttd) and start it again")
	case errors.Is(err, context.DeadlineExceeded):
		return problem("the daemon at %s does not answer", "read its log (journalctl -u mcpttd) and restart it")
	}
	return fmt.Errorf("connecting to %s: %w", path, err)
}

// groupCure says how to be admitted to a socket that belongs to a group.
func groupCure(gid uint32) string {
	if gid == 0 {
		return "give the socket a group of yours, by the key group in the daemon's [api] section"
	}
	name := strconv.FormatUint(uint64(gid), 10)
	if group, err := user.LookupGroupId(name); err == nil {
		name = group.Name
	}
	return "join the group " + name + " and log in again"
}
