package at

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"mcpttd/radio/internal/cure"
)

// CheckPort says why this process could not use the port. It does not open it,
// which would disturb the program that has it.
func CheckPort(path string) error {
	info, err := os.Stat(path)
	if err == nil && info.Mode()&fs.ModeCharDevice == 0 {
		err = unix.ENOTTY
	}
	if err == nil {
		err = unix.Access(path, unix.R_OK|unix.W_OK)
	}
	return explain(path, err)
}

func openSerial(path string) (*os.File, error) {
	// O_NONBLOCK keeps the call from waiting for a carrier.
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, explain(path, err)
	}
	if err := control(file, claim); err != nil {
		file.Close()
		return nil, explain(path, err)
	}
	return file, nil
}

func closeSerial(file *os.File) {
	// The mark outlives our descriptor if another is open. A port that has
	// gone has no mark to clear.
	_ = control(file, func(fd int) error { return unix.IoctlSetInt(fd, unix.TIOCNXCL, 0) })
	file.Close()
}

func control(file *os.File, f func(fd int) error) error {
	conn, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var result error
	if err := conn.Control(func(fd uintptr) { result = f(int(fd)) }); err != nil {
		return err
	}
	return result
}

// claim makes the port ours alone, and raw. The speed stays as it is: USB and
// PCIe ports have none.
func claim(fd int) error {
	mode, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return err
	}
	// TIOCEXCL does not bind root, and flock binds only those who ask.
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return err
	}
	mode.Iflag, mode.Oflag, mode.Lflag = 0, 0, 0
	// With HUPCL, closing would drop DTR, at which some modems end their call.
	mode.Cflag &^= unix.CSIZE | unix.PARENB | unix.HUPCL
	mode.Cflag |= unix.CS8 | unix.CREAD | unix.CLOCAL
	mode.Cc[unix.VMIN], mode.Cc[unix.VTIME] = 1, 0
	if err := unix.IoctlSetTermios(fd, unix.TCSETS, mode); err != nil {
		return err
	}
	if err := unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCIOFLUSH); err != nil {
		return err
	}
	return unix.IoctlSetInt(fd, unix.TIOCEXCL, 0)
}

func explain(path string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrNotExist):
		return cure.For("the AT port %s does not exist", path).Try("check at_port, and that the service may see devices")
	case errors.Is(err, fs.ErrPermission):
		return cure.For("the AT port %s may not be opened", path).Try("add the daemon's user to its group, and allow the device in the service")
	case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EWOULDBLOCK):
		return cure.For("the AT port %s is in use", path).Try("stop the program that has it, or set at_port to a spare one")
	case errors.Is(err, unix.ENOTTY), errors.Is(err, unix.EISDIR):
		return cure.For("the AT port %s is not a serial port", path).Try("check at_port")
	}
	return cure.For("the AT port %s cannot be used (%w)", path, err).Try("check that the modem is plugged in")
}
