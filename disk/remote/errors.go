package remote

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// ErrReadOnly refuses a wish to write to a remote image.
var ErrReadOnly = errors.New("a remote image is never written to")

// Error reports a URL that cannot be opened. It matches [fs.ErrNotExist], [fs.ErrPermission] or
// [disk.ErrUnavailable] if the server's answer means that.
type Error struct{ Err error }

func (e *Error) Error() string { return e.Err.Error() }

// Is tells the kind of failure.
func (e *Error) Is(target error) bool {
	return target == fs.ErrNotExist && errors.Is(e.Err, store.ErrNotFound) ||
		target == fs.ErrPermission && errors.Is(e.Err, store.ErrDenied) ||
		target == disk.ErrUnavailable && errors.Is(e.Err, store.ErrUnavailable)
}

// DownloadError reports that a file which must be downloaded whole cannot be kept.
type DownloadError struct {
	Dir string
	Err error
}

func (e *DownloadError) Error() string {
	return fmt.Sprintf("its server sends no parts of it, and it cannot be downloaded into %s: %v", e.Dir, e.Err)
}

// ErrTooLarge means that a download passed the MaxSize of container.Options.
var ErrTooLarge = errors.New("its server sends no parts of it, and it is larger than the limit")
