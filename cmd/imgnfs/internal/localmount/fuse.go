package localmount

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/fusefs"
	"github.com/imgnfs/imgnfs/volume"
)

func checkFUSE() error { return explainFUSE(fusefs.Available()) }

func startFUSE(source Source, folder string) (frontEnd, error) {
	options := fusefs.Options{Source: source.Image, ReadOnly: !source.Writable, AllowOthers: source.AllowOthers, Logger: source.Logger}
	if uid, ok := sudoID("SUDO_UID"); ok && source.AllowOthers {
		gid, _ := sudoID("SUDO_GID")
		options.User = &fusefs.User{UID: volume.UID(uid), GID: volume.GID(gid)}
	}
	server, err := fusefs.Mount(source.Exports, source.Path, folder, options)
	if err != nil {
		return frontEnd{}, explainFUSE(err)
	}
	return frontEnd{released: server.Done(), stop: func() error {
		server.Abort()
		return nil
	}}, nil
}

func explainFUSE(err error) error {
	var remedy string
	switch {
	case errors.Is(err, fusefs.ErrNoDevice) && errors.Is(err, fs.ErrPermission):
		remedy = "give this user access to it (its usual mode is 0666), and in a container add --device /dev/fuse"
	case errors.Is(err, fusefs.ErrNoDevice):
		remedy = "load it with 'sudo modprobe fuse', or start the container with --device /dev/fuse --cap-add SYS_ADMIN"
	case errors.Is(err, fusefs.ErrNoHelper):
		remedy = "install the package fuse3"
	case errors.Is(err, fusefs.ErrRefused) && strings.Contains(err.Error(), "username"):
		remedy = "fusermount3 needs a line for this user in /etc/passwd"
	case errors.Is(err, fusefs.ErrRefused) && strings.Contains(err.Error(), "user_allow_other"):
		remedy = "add that line as root, or leave out --allow-other"
	case errors.Is(err, fusefs.ErrRefused) && os.Geteuid() == 0:
		remedy = "in a container, add --cap-add SYS_ADMIN, and perhaps --security-opt apparmor=unconfined"
	case errors.Is(err, fusefs.ErrRefused):
		remedy = "choose a folder that you may write, such as one in your home, and check that fusermount3 is setuid root"
	default:
		return err
	}
	return fmt.Errorf("cannot mount with FUSE: %w; %s; or use --via nfs as root, or 'imgnfs cp' with no mount", err, remedy)
}
