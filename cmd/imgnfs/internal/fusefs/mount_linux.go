package fusefs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxTransfer is the most that Linux puts in one request, unless it is tuned.
	maxTransfer = 1 << 20
	// maxBackground is how many reads ahead and writes of mapped pages may be under way.
	maxBackground = 64
)

// Mount shows the directory at a path such as "/card" or "/card/p2/home" in an empty folder. The folder works
// when it returns. A path that leads to no directory fails as [adapter.Exports.Mount] does.
func Mount(exports *adapter.Exports, path, folder string, options Options) (*Server, error) {
	options.Logger = cmp.Or(options.Logger, slog.Default())
	options.User = cmp.Or(options.User, &User{volume.UID(os.Geteuid()), volume.GID(os.Getegid())})
	options.Source = cmp.Or(options.Source, path)
	folder = realPath(folder)
	if err := checkFolder(folder, options.HostPaths); err != nil {
		return nil, err
	}
	fs, err := newFileSystem(exports, path, options)
	if err != nil {
		return nil, err
	}
	state := fs.imageState()
	device, err := attach(folder, options)
	if err != nil {
		return nil, err
	}
	kernel, err := fuse.NewServer(patient{fs}, fmt.Sprintf("/dev/fd/%d", device), protocolOptions(options))
	if err != nil {
		return nil, errors.Join(err, Detach(folder))
	}
	s := &Server{folder: folder, done: make(chan struct{})}
	go fs.follow(state, s.done)
	go func() {
		defer close(s.done)
		kernel.Serve()
	}()
	return s, nil
}

func protocolOptions(options Options) *fuse.MountOptions {
	return &fuse.MountOptions{
		MaxWrite:                 maxTransfer,
		MaxBackground:            maxBackground,
		EnableSymlinkCaching:     true,
		ExplicitDataCacheControl: true,
		EnableAcl:                options.AllowOthers,
		DisableSplice:            true,
		// The umask gives way to a default ACL. Without KILLPRIV_V2, each write first asks for the capabilities.
		ExtraCapabilities:    fuse.CAP_DONT_MASK | fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_NO_OPENDIR_SUPPORT,
		DisabledCapabilities: fuse.CAP_PASSTHROUGH,
		Logger:               slog.NewLogLogger(options.Logger.Handler(), slog.LevelDebug),
	}
}

func checkFolder(folder string, hostPaths []string) error {
	for _, path := range hostPaths {
		if within, err := filepath.Rel(folder, realPath(path)); path != "" && err == nil && filepath.IsLocal(within) {
			return fmt.Errorf("%w: %s", ErrHidesImage, path)
		}
	}
	dir, err := os.Open(folder)
	if err != nil {
		return err
	}
	defer dir.Close()
	switch _, err := dir.Readdirnames(1); {
	case err == nil:
		return ErrNotEmpty
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}

// realPath makes a path absolute, and follows the symbolic links in as much of it as exists.
func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(realPath(parent), filepath.Base(path))
	}
	return path
}
