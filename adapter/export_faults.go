package adapter

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// maxFaults bounds what a badly damaged volume can put in the log and in memory.
const maxFaults = 1000

// faultLog reports each distinct piece of damage or failed I/O once.
type faultLog struct {
	logger *slog.Logger
	// The export has been withdrawn, or its card has left or its file has changed. removal may be nil.
	retired atomic.Bool
	removal <-chan struct{}
	// image is nil unless a change to it must end the export at once.
	image *Image

	mu   sync.Mutex // guards seen
	seen map[string]bool
}

func (f *faultLog) watch(image *Image) {
	if f.removal = image.removal(); !image.Live {
		f.image = image
	}
}

// imageChanged looks now, where [faultLog.mediumRemoved] says what is known.
func (f *faultLog) imageChanged() bool {
	return f.image != nil && f.image.Check() != nil || f.mediumRemoved()
}

func (f *faultLog) mediumRemoved() bool {
	select {
	case <-f.removal:
		return true
	default:
		return false
	}
}

// note returns its argument, unless the volume left in the middle of the operation.
func (f *faultLog) note(err error) error {
	if err == nil {
		return nil
	}
	refusal, refused := errors.AsType[volume.Error](err)
	if refused && refusal != volume.ErrReadOnly || errors.Is(err, ErrChanged) {
		return err
	}
	if f.retired.Load() || f.imageChanged() {
		return volume.ErrStale
	}
	if refused {
		return err
	}
	// The source has logged the outage.
	if errors.Is(err, disk.ErrUnavailable) {
		return putOffError{err}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.seen[err.Error()] || len(f.seen) == maxFaults {
		return err
	}
	if f.seen == nil {
		f.seen = make(map[string]bool)
	}
	f.seen[err.Error()] = true
	f.logger.Error("an operation failed", "error", err)
	if len(f.seen) == maxFaults {
		f.logger.Error("further faults of this volume will not be logged")
	}
	return err
}
