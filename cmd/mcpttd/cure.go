package main

import (
	"errors"
	"io/fs"
	"net"
	"os/user"
	"syscall"

	"mcpttd/store"
)

// explainLoad adds the cure to a failure to open the configuration. A fault
// within the file explains itself.
func explainLoad(path string, err error) string {
	if failed, ok := errors.AsType[*fs.PathError](err); !ok || failed.Path != path {
		return err.Error()
	}
	if errors.Is(err, fs.ErrPermission) {
		return err.Error() + ": run mcpttd as a user who may read its configuration"
	}
	return err.Error() + ": write the configuration as in mcpttd.toml(5), or name another file with --config"
}

// cure says what to do about an error that keeps the daemon from running.
func cure(err error) string {
	network, _ := errors.AsType[*net.OpError](err)
	listening := network != nil && network.Op == "listen"
	file, _ := errors.AsType[*fs.PathError](err)
	_, unknownGroup := errors.AsType[user.UnknownGroupError](err)
	switch {
	case errors.Is(err, store.ErrInUse):
		return "stop the other daemon, or give this one its own store.path, api.socket and sip.listen"
	case listening && errors.Is(err, syscall.EADDRINUSE):
		return "stop the program that has the port (ss -tulpn names it), or give listen another port"
	case listening && errors.Is(err, syscall.EADDRNOTAVAIL):
		return `give listen an address of this machine, or a port alone, such as ":5060"`
	case listening && errors.Is(err, fs.ErrPermission):
		return "give listen a port from 1024 up"
	case unknownGroup, file != nil && file.Op == "lchown":
		return "set api.group to a group that the daemon's user is in; under systemd, name it in SupplementaryGroups="
	case errors.Is(err, syscall.EROFS):
		return "put store.path and api.socket on a writable disk; under systemd, name their folder in ReadWritePaths="
	case errors.Is(err, fs.ErrPermission):
		return "make that folder and let the daemon's user write it, or set store.path and api.socket to a folder that it may write"
	}
	return "run mcpttctl doctor with this configuration"
}
