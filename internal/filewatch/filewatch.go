// Package filewatch notices when another program changes, replaces or deletes an open file.
//
// It has two kinds of evidence. The file's size and times, its stamp, show every write but one that overlaps
// ours or falls in the same tick of the host's clock. Linux's notifications show those, but no write through a
// mapping, nor on newer kernels one through a loop device. So touch(1) has to count as a write.
//
// Asking for the times makes Linux store them anew at the next write, which slows a commit by a sixth. So a
// writer that has notifications takes a stamp around each write only while another program may have the file open.
package filewatch

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/imgnfs/imgnfs/internal/hostpath"
)

// What may have happened to a file. Each follows the file's name in a message.
var (
	ErrModified = errors.New("was changed by another program")
	ErrReplaced = errors.New("was deleted, moved or replaced")
)

// IsChange reports whether an error is either of those.
func IsChange(err error) bool { return errors.Is(err, ErrModified) || errors.Is(err, ErrReplaced) }

const (
	// thoroughInterval is how often a file in use is examined in every way.
	thoroughInterval = 20 * time.Millisecond
	// sharedFor is how long a file counts as open elsewhere, even if it seems to have been closed again.
	sharedFor = time.Minute
	// lateTimesDelay is how long after a flush a file server may still set the time of our writes.
	lateTimesDelay = 3 * time.Second
)

// File is the part of an [os.File] that a watch needs.
type File interface {
	Name() string
	Stat() (fs.FileInfo, error)
	Fd() uintptr
	WriteAt(p []byte, off int64) (int, error)
}

// Watch watches one regular file. It is safe for concurrent use, and a nil one never finds a change.
type Watch struct {
	file File
	fd   uintptr
	path string
	node fs.FileInfo
	// lateTimes is set where a write may move the file's times after it has returned, as over NFS.
	lateTimes bool

	mu    sync.Mutex // guards all below
	known Stamp
	// writes counts our own that are under way. The times mean nothing until they end.
	writes int
	// With lateTimes, they also mean nothing from a write until lateTimesDelay after its flush.
	unsettled bool
	flushed   time.Time
	// unstamped is when our last write ended, if known is from before it. Times up to then are ours.
	unstamped time.Time
	wrote     bool
	// thorough is when the file was last examined in every way, and opened when someone last opened it.
	thorough, opened time.Time
	// notifier is nil where there is none, and until subscribed.
	notifier   *notifier
	subscribed bool
	closed     bool
	// Both findings are final.
	modified, replaced error
}

// Start takes the file as it is now. The caller keeps it open until the watch is closed.
func Start(file File) (*Watch, error) {
	w := &Watch{file: file, fd: file.Fd(), thorough: time.Now()}
	var err error
	if w.path, err = hostpath.Abs(file.Name()); err != nil {
		return nil, err
	}
	if w.node, err = file.Stat(); err != nil {
		return nil, err
	}
	w.lateTimes = hasLateTimes(w.fd)
	if w.known, err = w.stamp(); err != nil {
		return nil, err
	}
	return w, nil
}

// Check fails with [ErrModified] or [ErrReplaced]. It usually costs one system call.
// Notifications start with the first call, since ending them delays a short command.
func (w *Watch) Check() error {
	if w == nil {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.subscribe()
	if w.examine(); w.modified != nil {
		return w.modified
	}
	return w.replaced
}

// CheckRead follows a read, and fails with [ErrModified] if the bytes may be another program's. A file
// that has only lost its name is still the one that was opened.
func (w *Watch) CheckRead() error {
	if w == nil {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.examine()
	return w.modified
}

// WriteAt writes to the file, unless that was modified. All of the caller's writes must come this way.
func (w *Watch) WriteAt(p []byte, off int64) (int, error) {
	if err := w.beginWrite(); err != nil {
		return 0, err
	}
	n, err := w.file.WriteAt(p, off)
	if changed := w.endWrite(); changed != nil {
		return 0, changed
	}
	return n, err
}

func (w *Watch) beginWrite() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.subscribe()
	w.wrote = true
	if w.examine(); w.modified != nil {
		return w.modified
	}
	w.writes++
	w.unsettled, w.flushed = w.lateTimes, time.Time{}
	return nil
}

func (w *Watch) endWrite() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.notifier.holdsOnlyOurWrites() {
		w.readEvents()
	}
	if w.stampsEachUse() {
		w.compare()
	} else {
		w.unstamped = time.Now()
	}
	w.writes--
	return w.modified
}

// Flushed is told that all writes so far have left the host's cache.
func (w *Watch) Flushed() {
	if w == nil || !w.lateTimes {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flushed = time.Now()
}

// Close ends the watch. What it has found stays.
func (w *Watch) Close() {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.notifier.close()
	w.notifier, w.subscribed, w.closed = nil, true, true
}

func (w *Watch) subscribe() {
	if !w.subscribed {
		w.examine()
		w.notifier, w.subscribed = newNotifier(w.fd), true
	}
}

func (w *Watch) examine() {
	if w.modified != nil || w.closed {
		return
	}
	if time.Since(w.thorough) < thoroughInterval {
		if w.wrote && w.notifier.hasNews() {
			w.readEvents()
		}
		if w.stampsEachUse() {
			w.compare()
		}
		return
	}
	w.thorough = time.Now()
	w.readEvents()
	w.compare()
	w.checkPath()
	if w.writes == 0 && !w.flushed.IsZero() && time.Since(w.flushed) > lateTimesDelay {
		w.unsettled = false
	}
}

func (w *Watch) stampsEachUse() bool {
	if w.unsettled {
		return false // Asking would make an NFS client send all that it has gathered.
	}
	return w.notifier == nil || !w.wrote || w.notifier.isOpenElsewhere() || !w.opened.IsZero() && time.Since(w.opened) < sharedFor
}

// compare judges the file's stamp, and takes it on.
func (w *Watch) compare() {
	before, lastWrite := w.known, w.unstamped
	now, err := w.stamp()
	if err != nil {
		return
	}
	if w.unstamped = (time.Time{}); now == before {
		return
	}
	ours := w.writes > 0 || w.unsettled || !lastWrite.IsZero() && now.modified <= lastWrite.UnixNano()
	if w.known = now; !ours {
		w.readEvents()
	}
	if !ours || now.links != before.links {
		w.checkPath()
	}
	switch {
	case now.size < before.size:
	case ours:
		return
	case now.size != before.size, now.modified != before.modified:
	// A build that puts the time back leaves only the inode's own time, which others move too.
	case now.changed == before.changed, now.inodeFields != before.inodeFields, w.replaced != nil, w.notifier != nil && !w.lateTimes:
		return
	}
	w.noteModified()
}

func (w *Watch) readEvents() {
	seen := w.notifier.read()
	if seen.has(writtenByOther) || seen.has(written) && w.writes == 0 {
		w.noteModified()
	}
	if seen.has(opened) {
		w.opened = time.Now()
	}
	if seen.has(attributesSet) || seen.has(moved) {
		w.checkPath()
	}
}

func (w *Watch) noteModified() { w.modified = fmt.Errorf("%s %w", w.file.Name(), ErrModified) }

// checkPath takes a failure to look for no news.
func (w *Watch) checkPath() {
	node, err := os.Stat(w.path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || err == nil && !os.SameFile(node, w.node) {
		w.replaced = fmt.Errorf("%s %w", w.file.Name(), ErrReplaced)
	}
}
