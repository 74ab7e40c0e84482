package localmount

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/fusefs"
)

// Route is the way from the kernel to an export.
type Route string

// The routes.
const (
	FUSE Route = "fuse"
	NFS  Route = "nfs"
)

// ExportName is what the image must be exported as. It marks our NFS mounts in the system's table.
const ExportName = "imgnfs-mount"

// Source is what to mount.
type Source struct {
	Exports *adapter.Exports
	// Path is that of a directory, and starts with [ExportName].
	Path     string
	Writable bool
	// AllowOthers lets every user into a FUSE mount, under the image's own permissions.
	AllowOthers bool
	// Image names it to the user.
	Image string
	// Replay is the command that completes the log if this process is killed.
	Replay string
	Logger *slog.Logger
}

// frontEnd answers the kernel for one mount.
type frontEnd struct {
	// released is closed once the kernel has no more use for it.
	released <-chan struct{}
	stop     func() error
}

var errNoLocalMounts = errors.New("only Linux, macOS and FreeBSD can mount an image on a folder; " +
	"use 'imgnfs cp', or run 'imgnfs serve IMAGE' and the mount command that it prints (on Windows, turn on Client for NFS first)")

// ChooseRoute reads the name of a route for a value of GOOS. The empty name is the system's default.
func ChooseRoute(goos, name string) (Route, error) { return chooseRoute(goos, fusefs.Supported, name) }

func chooseRoute(goos string, hasFUSE bool, name string) (Route, error) {
	switch route := Route(name); {
	case goos != "linux" && goos != "darwin" && goos != "freebsd":
		return "", errNoLocalMounts
	case route == "" && hasFUSE:
		return FUSE, nil
	case route == "" || route == NFS:
		return NFS, nil
	case route != FUSE:
		return "", fmt.Errorf("--via: there is no route %q; use fuse or nfs", name)
	case !hasFUSE:
		return "", errors.New("--via fuse is only for 64-bit Linux; leave it out, and the system's NFS client is used")
	}
	return FUSE, nil
}

func (r Route) check() error {
	if r == FUSE {
		return checkFUSE()
	}
	return checkNFSClient()
}

func (r Route) start(source Source, folder string) (frontEnd, error) {
	if r == FUSE {
		return startFUSE(source, folder)
	}
	return startNFS(source, folder)
}
