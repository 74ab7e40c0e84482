package report

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
)

// PendingLogRemedy says what to do about a log that cannot be completed.
func PendingLogRemedy(err *adapter.StateError) string {
	step := "put that right"
	switch _, isNewer := errors.AsType[*disk.VersionError](err); {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		step = "make room on the host"
	case errors.Is(err, fs.ErrPermission):
		step = "become the user who owns it"
	case isNewer:
		step = "install that release"
	}
	return "keep the log, which holds saved changes, " + step + ", and open the image for writing again"
}
