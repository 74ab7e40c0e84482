// Package transfer copies trees between an image and the host.
package transfer

import (
	"context"
	"errors"
	"io/fs"
)

// ErrIncomplete means that the copy ran to its end, and [Observer.Failed] was told what it lacks.
var ErrIncomplete = errors.New("some files were not copied")

// Progress is how far a copy has come.
type Progress struct {
	Files, TotalFiles int
	Bytes, TotalBytes int64
}

// Observer is told how a copy goes. Paths are untrusted text.
type Observer interface {
	Advanced(Progress)
	// Skipped reports a device, FIFO or socket, which have no contents to copy.
	Skipped(path string)
	Failed(path string, err error)
}

// tally counts for an observer.
type tally struct {
	observer Observer
	progress Progress
	failed   bool
}

func (t *tally) fail(path string, err error) {
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	t.failed = true
	t.observer.Failed(path, err)
}

// report leaves out what fails because the copy was interrupted.
func (t *tally) report(ctx context.Context, path string, err error) {
	if err != nil && ctx.Err() == nil {
		t.fail(path, err)
	}
}

func (t *tally) count(info fs.FileInfo) {
	t.progress.TotalFiles++
	if info.Mode().IsRegular() {
		t.progress.TotalBytes += info.Size()
	}
}

func (t *tally) advance(files int, bytes int64) {
	t.progress.Files += files
	t.progress.Bytes += bytes
	t.observer.Advanced(t.progress)
}

func (t *tally) result(ctx context.Context) error {
	if t.failed && ctx.Err() == nil {
		return ErrIncomplete
	}
	return ctx.Err()
}
