package adapter

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/imgnfs/imgnfs/adapter/internal/card"
	"github.com/imgnfs/imgnfs/disk"
)

const (
	pollInterval = 250 * time.Millisecond
	// retryInterval is how often a card that could not be served is tried again.
	retryInterval = 2 * time.Second
)

// cardWatcher is the part of a drive that follows cards. It runs on the drive's goroutine.
type cardWatcher struct {
	*Drive
	slot  card.Slot
	tried time.Time
}

// start fails for what no other card would put right.
func (r *cardWatcher) start() error {
	r.tryOpen()
	err := r.Status().Err
	if _, badState := errors.AsType[*StateError](err); badState {
		return err
	}
	for _, cause := range []error{fs.ErrPermission, disk.ErrFolder, disk.ErrNotDisk, disk.ErrBusy, disk.ErrMounted} {
		if errors.Is(err, cause) {
			return err
		}
	}
	return nil
}

func (r *cardWatcher) poll() {
	switch status := r.Status(); status.State {
	case Serving:
		if status.Image.source.card.Check() == nil {
			return
		}
		err := r.release()
		if r.publishStatus(DriveStatus{State: Empty}); err != nil {
			r.logger.Warn("the card left while it was being written; put it back here, and it will be made whole")
		} else {
			r.logger.Info("the card was removed")
		}
	case Ejected:
		if r.slot.Changed() {
			r.load()
		}
	case Unusable:
		if r.slot.Changed() || time.Since(r.tried) > retryInterval && r.probeReadOnly() {
			r.load()
		}
	default:
		r.load()
	}
}

// probeReadOnly reports whether the card could be served now. Opening a blank card for writing would keep
// mkfs out, and wake udev.
func (r *cardWatcher) probeReadOnly() bool {
	r.tried = time.Now()
	options := r.options
	options.Writable, options.Logger = false, slog.New(slog.DiscardHandler)
	options.noSearch = true
	image, err := openCard(&r.slot, options)
	if err != nil {
		return false
	}
	defer image.Close()
	_, err = image.exports("")
	return err == nil
}

// load is tryOpen, with a line in the log if there is news.
func (r *cardWatcher) load() {
	before := r.Status()
	if before.State != Unusable && r.slot.HasCard() {
		r.publishStatus(DriveStatus{State: Opening})
	}
	r.tryOpen()
	switch now := r.Status(); {
	case now.State == Serving:
		r.logger.Info("serving a card", "bytes", now.Image.Size, "write_protected", now.WriteProtected)
	case now.State == Unusable && fmt.Sprint(now.Err) != fmt.Sprint(before.Err):
		r.logger.Warn("the card cannot be served", "cause", now.Err)
	}
}

func (r *cardWatcher) tryOpen() {
	r.tried = time.Now()
	image, err := openCard(&r.slot, r.options)
	if err == nil {
		err = r.serve(image)
	}
	status := DriveStatus{State: Unusable, Err: err}
	_, badState := errors.AsType[*StateError](err)
	switch {
	case err == nil:
		return
	case errors.Is(err, disk.ErrEmpty), errors.Is(err, card.ErrRemoved):
		status = DriveStatus{State: Empty}
	case errors.Is(err, fs.ErrNotExist) && !badState:
		status = DriveStatus{State: Unplugged}
	}
	r.publishStatus(status)
}

// serve takes over a card's image.
func (r *cardWatcher) serve(image *Image) error {
	exports, err := image.exports("/" + r.name)
	if err != nil {
		_ = image.Close()
		return err
	}
	r.publishStatus(DriveStatus{State: Serving, Image: image, Exports: exports, WriteProtected: r.options.Writable && !image.options.Writable})
	return nil
}
