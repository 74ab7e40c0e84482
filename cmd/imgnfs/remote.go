package main

import (
	"errors"
	"io/fs"
	"time"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/disk/remote"
)

// servingPatience is how long a client's call may wait for a silent server, holding its place, before it is put off.
const servingPatience = 2 * time.Second

// remoteFlags are for URLs and fog disks.
type remoteFlags struct {
	remoteCacheDir string
	remoteCache    sizeFlag
}

func (f *remoteFlags) registerRemote(command *cobra.Command) {
	f.remoteCache = remote.DefaultCacheSize
	command.Flags().Var(&f.remoteCache, "remote-cache", "disk space for what is fetched of all remote images")
	registerRemoteCacheDir(command, &f.remoteCacheDir)
}

func registerRemoteCacheDir(command *cobra.Command, dir *string) {
	command.PersistentFlags().StringVar(dir, "remote-cache-dir", "", "`folder` for what is fetched (default imgnfs/blocks in the user's cache folder)")
}

func (f *remoteFlags) remoteOptions() remote.Options {
	return remote.Options{CacheDir: f.remoteCacheDir, CacheSize: int64(f.remoteCache)}
}

const outageRemedy = "check the network and the server, and try again; what was fetched stays cached"

func remoteRemedy(err error) string {
	switch {
	case errors.Is(err, remote.ErrReadOnly):
		return "keep the changes in a file on this host with --overlay FILE (in an exports file, overlay=FILE)"
	case errors.Is(err, remote.ErrTooLarge):
		return "raise it with --max-unpacked"
	case is[*remote.DownloadError](err):
		return "make room with 'imgnfs cache clear', or choose another folder with --remote-cache-dir"
	case errors.Is(err, overlay.ErrOtherVersion):
		return "the changes are intact: open the overlay on a local copy of the image as it was, " +
			"which 'imgnfs flatten URL COPY' makes if the same bytes were only uploaded again"
	case errors.Is(err, disk.ErrUnavailable):
		return outageRemedy
	case !is[*remote.Error](err):
		return ""
	case errors.Is(err, fs.ErrPermission):
		return "check the URL, and that its password, signature or keys are still good"
	}
	return "check the URL"
}
