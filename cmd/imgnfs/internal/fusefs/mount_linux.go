//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/hostpath"
	"github.com/imgnfs/imgnfs/volume"
)

// Supported is whether this build has FUSE.
const Supported = true

// Mount shows the directory at a path such as "/card" or "/card/p2/home" in a folder, which works when it returns.
// A path that leads to no directory fails as [adapter.Exports.Mount] does. The caller must keep the image and its
// state out of the folder, or the server would wait for itself.
func Mount(exports *adapter.Exports, path, folder string, options Options) (*Server, error) {
	options.Logger = cmp.Or(options.Logger, slog.Default())
	options.User = cmp.Or(options.User, &User{volume.UID(os.Geteuid()), volume.GID(os.Getegid())})
	options.Source = cmp.Or(options.Source, path)
	folder = hostpath.Real(folder)
	fs, err := newFileSystem(exports, path, options)
	if err != nil {
		return nil, err
	}
	state := fs.imageState()
	fd, err := attach(folder, options)
	if err != nil {
		return nil, err
	}
	if fs.kernel, err = newDevice(fd); err != nil {
		return nil, errors.Join(err, Detach(folder))
	}
	p := newProtocol(fs)
	s := &Server{done: make(chan struct{}), abort: p.abort}
	go fs.follow(state, s.done)
	go func() {
		defer close(s.done)
		defer fs.kernel.close()
		p.readers.run()
	}()
	select {
	case <-p.initialised:
		widenReadAhead(folder)
	case <-s.done:
	}
	return s, nil
}

// widenReadAhead lets the kernel read ahead in the largest requests. Only root can, and it is no failure otherwise.
func widenReadAhead(folder string) {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, folder, unix.AT_STATX_DONT_SYNC, 0, &stat) != nil || stat.Dev_major != 0 {
		return
	}
	setting := fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", stat.Dev_major, stat.Dev_minor)
	_ = os.WriteFile(setting, fmt.Append(nil, maxTransfer>>10), 0)
}
