//go:build unix

package control

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
)

const errRefused = syscall.ECONNREFUSED

func checkOwnFolder(dir string) error {
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	if !info.IsDir() || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() || info.Mode()&0o022 != 0 {
		return fmt.Errorf("%s is not a folder of this user's own", dir)
	}
	return nil
}

// listenPrivately sets the mode between bind and listen, when nobody can connect yet.
func listenPrivately(path string) (net.Listener, error) {
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, err
	}
	syscall.CloseOnExec(fd)
	socket := os.NewFile(uintptr(fd), path)
	defer socket.Close()
	if err := syscall.Bind(fd, &syscall.SockaddrUnix{Name: path}); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err = os.Chmod(path, 0o600); err == nil {
		err = syscall.Listen(fd, syscall.SOMAXCONN)
	}
	var listener net.Listener
	if err == nil {
		listener, err = net.FileListener(socket)
	}
	if err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	listener.(*net.UnixListener).SetUnlinkOnClose(true)
	return listener, nil
}
