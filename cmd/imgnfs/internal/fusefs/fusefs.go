// Package fusefs shows a directory of the adapter's tree in a folder of the host, through Linux's FUSE.
//
// It is a thin front end, as the NFS procedures are: a request names a node by its handle, and becomes one
// call of [adapter.Node]. What it adds is the kernel's side: node ids, and what the kernel may cache.
//
// The caller still owns the image, and closes it once the server is done. That makes the last changes durable.
package fusefs

import (
	"errors"
	"log/slog"

	"github.com/imgnfs/imgnfs/volume"
)

// Type is the file system's type in /proc/mounts.
const Type = "fuse.imgnfs"

// Reasons why a mount or an unmount fails. They come wrapped, and the caller adds the remedy.
var (
	ErrUnsupported = errors.New("FUSE mounts are only for 64-bit Linux")
	// ErrNoDevice also wraps the system's error, which tells a missing device from a forbidden one.
	ErrNoDevice = errors.New("/dev/fuse cannot be opened")
	// ErrNoHelper means that the process may not call mount(2) itself, and that fusermount3 is not installed.
	ErrNoHelper = errors.New("fusermount3 is not installed")
	// ErrRefused comes with the words of fusermount3 or, for root without CAP_SYS_ADMIN, of the kernel.
	ErrRefused = errors.New("the system refused")
	ErrBusy    = errors.New("the mount is in use")
)

// Options says how to mount. The zero value is usable.
type Options struct {
	// Source is the first field in /proc/mounts, such as the image's path.
	Source   string
	ReadOnly bool
	// User has root's rights in the image, as [adapter.Caller.RealUID] describes, and is shown as the owner
	// on formats that have none. Nil means this process's.
	User *User
	// AllowOthers lets in every user of the host. The kernel then holds each, and User too, to the image's own
	// permissions. Unless the process is root, it needs user_allow_other in /etc/fuse.conf.
	AllowOthers bool
	// Logger is told of faults in the protocol. Nil means slog's default.
	Logger *slog.Logger
}

// User is a user of the host.
type User struct {
	UID volume.UID
	GID volume.GID
}

// Server answers the kernel's requests for one mount.
type Server struct {
	done  chan struct{}
	abort func()
}

// Done is closed when the mount has ended, by whatever means, and no request is still running.
func (s *Server) Done() <-chan struct{} { return s.done }

// Abort takes in all that has been written, stops answering, and waits until the server is done. Whoever still uses
// the mount gets errors. It is for a mount that has been detached, or that lives on in another mount namespace.
func (s *Server) Abort() {
	select {
	case <-s.done:
	default:
		s.abort()
		<-s.done
	}
}
