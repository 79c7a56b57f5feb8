package modem

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/test/testenv"

	"golang.org/x/sys/unix"
)

// listen makes the ports for ModemManager. They are sockets, since it takes no
// terminal that sysfs does not know.
func (m *Modem) listen(t testing.TB) (paths []string) {
	t.Helper()
	names := []string{"control"}
	if m.DataPort {
		names = append(names, "data")
	}
	dir := testenv.SocketDir(t)
	for _, name := range names {
		path := filepath.Join(dir, name)
		listener, err := net.Listen("unix", path)
		must(t, err)
		t.Cleanup(func() { listener.Close() })
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go m.serve(conn, false)
			}
		}()
		paths = append(paths, path)
	}
	return paths
}

// Spare is a serial port of a modem that ModemManager does not know.
type Spare struct {
	// Path is a link to the terminal, as udev would make it.
	Path string

	t             testing.TB
	modem         *Modem
	master, slave *os.File
}

// NewSpare gives the modem a spare port, which echoes. Its broadcast codes go
// to that port from now on.
func (m *Modem) NewSpare(t testing.TB) *Spare {
	t.Helper()
	s := &Spare{Path: filepath.Join(t.TempDir(), "spare"), t: t, modem: m}
	s.Plug()
	t.Cleanup(s.Unplug)
	return s
}

// Plug makes the port appear again, as a new pseudo-terminal.
func (s *Spare) Plug() {
	s.t.Helper()
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	must(s.t, err)
	s.master = os.NewFile(uintptr(fd), "/dev/ptmx")
	must(s.t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	must(s.t, err)
	mode, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	must(s.t, err)
	mode.Lflag &^= unix.ECHO // or the modem would read its own codes while the port is unused
	must(s.t, unix.IoctlSetTermios(fd, unix.TCSETS, mode))

	// A master cannot be read while nobody has the other end open.
	s.slave, err = os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(s.t, err)
	must(s.t, os.Symlink(s.slave.Name(), s.Path))
	go s.modem.serve(s.master, true)
}

// Unplug makes the port vanish under whoever has it open.
func (s *Spare) Unplug() {
	os.Remove(s.Path)
	s.master.Close()
	s.slave.Close()
}

// serve answers the commands on one port until it is closed.
func (m *Modem) serve(port io.ReadWriteCloser, spare bool) {
	defer port.Close()
	m.do(func() { m.ports[port] = spare })
	defer m.do(func() { delete(m.ports, port) })
	for reader := bufio.NewReader(port); ; {
		line, err := reader.ReadString('\r')
		if err != nil {
			return
		}
		command, ok := strings.CutPrefix(strings.TrimSpace(line), "AT")
		if !ok {
			continue
		}
		m.do(func() {
			if spare {
				_, _ = io.WriteString(port, line) // the next read fails too
			}
			write(port, m.answer(command)...)
		})
	}
}

// write puts a line end before and after each line (V.250 5.7.1).
func write(port io.Writer, lines ...string) {
	if len(lines) > 0 {
		_, _ = io.WriteString(port, "\r\n"+strings.Join(lines, "\r\n\r\n")+"\r\n") // its reader notices a closed port
	}
}
