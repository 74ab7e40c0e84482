// Package transfer copies trees between an image and the host.
package transfer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/text/unicode/norm"
)

const chunkSize = 1 << 20

// ErrIncomplete means that the copy ran to its end, and [Observer.Failed] was told what it lacks.
var ErrIncomplete = errors.New("some files were not copied")

// Progress is how far a copy has come.
type Progress struct {
	Files, TotalFiles int
	Bytes, TotalBytes int64
}

// Observer is told how a copy goes. It gets one call at a time. Paths are untrusted text.
type Observer interface {
	Advanced(Progress)
	// Skipped reports a device, FIFO or socket, which have no contents to copy.
	Skipped(path string)
	Failed(path string, err error)
	// NotKept reports an owner or an extended attribute that the copy is done without, as with cp.
	NotKept(Loss)
}

// Loss is one thing that some files lack, for one reason.
type Loss struct {
	// What is such as "the owner", and Path is the first of the files.
	What, Path string
	Files      int
	Err        error
}

// tally counts for an observer. Any goroutine may advance it, and the rest is for one.
type tally struct {
	failed bool
	losses []Loss
	// totalFiles and totalBytes join the progress when the survey ends.
	totalFiles int
	totalBytes int64

	mu       sync.Mutex // guards all below
	observer Observer
	progress Progress
}

func (t *tally) fail(path string, err error) {
	t.failed = true
	t.mu.Lock()
	defer t.mu.Unlock()
	t.observer.Failed(path, cause(err))
}

func (t *tally) skip(path string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.observer.Skipped(path)
}

// cause drops the path that package os names, which may be a draft's.
func cause(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	if failed, ok := errors.AsType[*os.LinkError](err); ok {
		return failed.Err
	}
	return err
}

// lose counts a loss, since what one file cannot keep, thousands usually cannot.
func (t *tally) lose(path, what string, err error) {
	const mostKinds = 100
	loss := Loss{What: what, Path: path, Err: cause(err)}
	if len(t.losses) >= mostKinds {
		loss.What, loss.Err = "something else", errors.New("there are too many kinds to list")
	}
	i := slices.IndexFunc(t.losses, func(l Loss) bool { return l.What == loss.What && l.Err.Error() == loss.Err.Error() })
	if i < 0 {
		i, t.losses = len(t.losses), append(t.losses, loss)
	}
	t.losses[i].Files++
}

// report leaves out what fails because the copy was interrupted.
func (t *tally) report(ctx context.Context, path string, err error) {
	if err != nil && ctx.Err() == nil {
		t.fail(path, err)
	}
}

// count adds a file, and the size of its contents, to the totals.
func (t *tally) count(size int64) {
	t.totalFiles++
	t.totalBytes += size
}

// endSurvey lets the observer see the progress, now that the totals are known.
func (t *tally) endSurvey() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.progress.TotalFiles, t.progress.TotalBytes = t.totalFiles, t.totalBytes
}

func (t *tally) advance(files int, bytes int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.progress.Files += files
	t.progress.Bytes += bytes
	if t.progress.TotalFiles > 0 {
		t.observer.Advanced(t.progress)
	}
}

func (t *tally) result(ctx context.Context) error {
	for _, loss := range t.losses {
		t.observer.NotKept(loss)
	}
	if t.failed && ctx.Err() == nil {
		return ErrIncomplete
	}
	return ctx.Err()
}

// fold gives one key to the names that some file system takes for the same.
func fold(name string) string { return strings.ToLower(norm.NFC.String(name)) }
