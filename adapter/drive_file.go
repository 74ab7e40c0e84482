package adapter

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/filewatch"
)

const (
	// settleTime is how long a changed file must be left alone before it is opened again. With the polling
	// it comes to half a second.
	settleTime = 3 * pollInterval / 2
	// retryBackoffFactor keeps failed attempts, such as at unpacking, to a small part of the time.
	retryBackoffFactor = 20
)

// fileWatcher is the part of a drive that follows an image file as other programs change it. It runs on
// the drive's goroutine.
type fileWatcher struct {
	*Drive
	history buildHistory

	// files held the last image, and stamps is how they last looked.
	files  []string
	stamps []filewatch.Stamp
	// live is set if QEMU was writing to them, and so may never leave them alone.
	live bool
	// retry is when to open them next, unless they change again.
	retry time.Time
	// loggedFailure is the last reason that was given for awaiting the image.
	loggedFailure string
}

// open serves the file as it was asked to be served.
func (f *fileWatcher) open(ctx context.Context) error {
	image, exports, err := f.openExports(ctx, f.options)
	if err == nil {
		f.changed = nil
		f.serve(image, exports, false)
	}
	return err
}

func (f *fileWatcher) openExports(ctx context.Context, options Options) (*Image, []*Export, error) {
	image, err := OpenContext(ctx, f.path, options)
	if err != nil {
		return nil, nil, err
	}
	exports, err := image.exports("/" + f.name)
	if err == nil && !image.Live {
		err = image.Check()
	}
	if err != nil {
		_ = image.Close()
		return nil, nil, err
	}
	return image, exports, nil
}

func (f *fileWatcher) serve(image *Image, exports []*Export, changed bool) {
	f.history.add(image, exports, changed)
	f.files = append([]string{f.path}, image.Files...)
	f.publishStatus(DriveStatus{State: Serving, Image: image, Exports: exports})
}

// resume takes the file up again after an eject, or for writing after a change.
func (f *fileWatcher) resume(ctx context.Context) error {
	before := f.Status()
	if before.State != Ejected && !f.options.Writable {
		f.reopen(ctx)
		return f.Status().Err
	}
	_ = f.release() // If it is open, that is only for reading.
	f.publishStatus(DriveStatus{State: Opening})
	err := f.open(ctx)
	if err != nil && before.State == Ejected {
		f.publishStatus(before)
	} else if err != nil {
		f.reopen(ctx)
	}
	return err
}

func (f *fileWatcher) poll(lifetime context.Context) {
	switch status := f.Status(); {
	case status.Awaited:
		f.pollAwaited(lifetime)
	case status.State == Serving:
		image := status.Image
		if err := image.Check(); err != nil {
			f.closeChanged(image, err)
		} else if image.Live && !image.source.live() {
			f.closeChanged(image, fmt.Errorf("%s is no longer in use by QEMU", f.path))
		}
	case status.State != Ejected && f.changed != nil:
		if f.debounce(); time.Now().After(f.retry) {
			f.reopen(lifetime)
		}
	}
}

// closeChanged leaves the image's exports listed, so that calls for their roots wait for the next.
func (f *fileWatcher) closeChanged(image *Image, cause error) {
	image.markChanged()
	if f.changes++; f.changed == nil || !f.options.Writable {
		f.changed = cause
	}
	f.setStatus(DriveStatus{State: Opening})
	if image.options.Writable {
		f.logger.Error("stopped writing; once the other program has finished, resume with 'imgnfs eject --undo "+f.name+"'", "cause", cause)
	}
	_ = image.Close() // It fails only for the cause, or for what a volume has logged.
	f.stamps, f.live = nil, image.Live
	f.debounce()
}

// debounce puts off the next attempt if the files are still changing.
func (f *fileWatcher) debounce() {
	stamps := make([]filewatch.Stamp, len(f.files))
	for i, path := range f.files {
		stamps[i] = filewatch.StampAt(path)
	}
	if f.stamps == nil || !f.live && !slices.Equal(stamps, f.stamps) {
		f.stamps, f.retry = stamps, time.Now().Add(settleTime)
	}
}

// reopen only reads, since the other program may not have finished.
func (f *fileWatcher) reopen(ctx context.Context) {
	options, start, before := f.options, time.Now(), f.Status()
	options.Writable = false
	image, exports, err := f.openExports(ctx, options)
	if err == nil {
		level := slog.LevelInfo
		if image.Live && f.live {
			level = slog.LevelDebug // It may happen every second.
		}
		f.logger.Log(ctx, level, "serving the new contents read-only; handles of the old files are stale", "cause", f.changed)
		f.serve(image, exports, true)
		return
	}
	if f.live = false; filewatch.IsChange(err) || ctx.Err() != nil {
		return
	}
	f.retryAfter(start, err)
	if fmt.Sprint(err) != fmt.Sprint(before.Err) {
		f.logger.Warn("the image cannot be served as it is now, and will be tried again", "cause", err)
	}
	f.publishStatus(DriveStatus{State: Unusable, Err: err})
}

// retryAfter plans the attempt after a failed one. Waiting for a server takes long, but costs nothing.
func (f *fileWatcher) retryAfter(start time.Time, failure error) {
	pause := max(retryInterval, retryBackoffFactor*time.Since(start))
	if errors.Is(failure, disk.ErrUnavailable) {
		pause = retryInterval
	}
	f.retry = time.Now().Add(pause)
}
