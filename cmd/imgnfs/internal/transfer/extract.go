package transfer

import (
	"context"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/hostfs"
)

// Extraction copies a file or a tree out of an image. It keeps permissions (but for setuid and
// setgid), modification times, real holes, and symbolic and hard links. A file or directory that is
// there already gets new contents and times, and keeps all else, as with cp.
//
// Whatever the image holds, nothing is written outside the target: each name is checked, no link on
// the host is followed, and every directory is opened through an [os.Root].
//
// While the tree is listed, several writers pass over it and make what is new and stands alone. One then takes
// each item in its turn, writes it if that is still to do, and reports it. So names that clash, hard links and
// messages come out as if there were one writer.
type Extraction struct {
	Tree   *adapter.Filesystem
	Source string
	// Target is on the host. As with cp, an existing folder receives the source under its own name,
	// or its contents if Source ends in "/." or is the root.
	Target string
	// Archive is cp's -a. It adds owners, setuid and setgid bits, devices, FIFOs, sockets and extended
	// attributes, also for what is there already. A source that is a symbolic link is copied as one.
	Archive bool
	// ImageFiles are the host's files behind Tree, which are never replaced.
	ImageFiles []string
	// Linked is shared by extractions into one target, to keep the hard links between them. It may be nil.
	Linked   Links
	Observer Observer
}

// Links has the copies of an image's files that have several names.
type Links map[adapter.Handle]hostCopy

// hostCopy has a path within the extraction's folder.
type hostCopy struct {
	path string
	info fs.FileInfo
}

// extractor is what the writers share.
type extractor struct {
	survey
	archive bool
	image   ownFiles
	root    *os.Root
	// name is the top's place in root.
	name string
	// These two are only for items in their turn.
	linked     Links
	unfinished unfinished

	limits      limits
	queue       *queue
	helpers     sync.WaitGroup
	helperCount int
	// hostFull ends the writing of items ahead of their turn.
	hostFull atomic.Bool
}

// writer is one goroutine's part in an extraction.
type writer struct {
	*extractor
	// folder is the one that was last entered, and is among those that are open.
	folder *hostfs.Folder
	open   []openFolder
	buffer []byte
	// counted is the bytes that it has added to the progress.
	counted int64
}

func (e *extractor) newWriter() *writer {
	return &writer{extractor: e, buffer: make([]byte, chunkSize)}
}

// Run copies all that it can.
func (x Extraction) Run(ctx context.Context) error {
	stat := x.Tree.Stat
	if x.Archive && !strings.HasSuffix(x.Source, "/") && path.Base(x.Source) != "." {
		stat = x.Tree.Lstat
	}
	info, err := stat(x.Source)
	if err != nil {
		return err
	}
	folder, name, err := x.place(info)
	if err != nil {
		return err
	}
	root, err := os.OpenRoot(folder)
	if err != nil {
		return err
	}
	defer root.Close()

	e := &extractor{
		survey:  survey{tally: &tally{observer: x.Observer}, tree: x.Tree, top: x.Source, seen: Visits{}},
		archive: x.Archive, image: filesOf(x.ImageFiles), root: root, name: name, linked: x.Linked,
		limits: chooseLimits(), queue: newQueue(),
	}
	if e.linked == nil {
		e.linked = Links{}
	}
	e.found = func(it *item) { e.enqueue(ctx, it) }
	e.add(ctx, &item{name: ".", node: info.(adapter.FileInfo).Node()})
	e.endSurvey()
	e.writeAll(ctx, e.queue.close())
	return e.result(ctx)
}

func (e *extractor) writeAll(ctx context.Context, batches []*batch) {
	w := e.newWriter()
	defer w.close()
	for _, b := range batches {
		w.await(ctx, b)
		for _, it := range b.items {
			w.leaveUpTo(ctx, it.parent)
			w.takeTurn(ctx, it)
			e.reportOutcome(it)
			e.unfinished.add(it)
		}
	}
	e.helpers.Wait()
	w.leaveUpTo(ctx, nil)
	for _, dir := range e.unfinished.held {
		w.finishDirectory(ctx, dir.item)
	}
}

// takeTurn writes an item unless that is done. All before it are.
func (w *writer) takeTurn(ctx context.Context, it *item) {
	if w.hostFull.Load() {
		w.helpers.Wait()
	}
	if it.dir != nil {
		w.ensure(ctx, it.dir)
	} else if !it.done && ctx.Err() == nil && w.ensure(ctx, it.parent) {
		it.end(ctx, w.write(ctx, it))
		w.advance(1, 0)
	}
}

func (e *extractor) reportOutcome(it *item) {
	for _, loss := range it.losses {
		e.lose(e.source(it), loss.What, loss.Err)
	}
	if it.losses = nil; it.err != nil {
		e.fail(e.source(it), it.err)
	}
}

// place returns the host folder to work in, and the name in it that the source gets.
func (x Extraction) place(source fs.FileInfo) (folder, name string, err error) {
	if target, err := os.Stat(x.Target); err == nil && target.IsDir() {
		if name = path.Base(x.Source); name == "/" || name == ".." {
			name = "."
		}
		return x.Target, name, nil
	} else if !source.IsDir() && os.IsPathSeparator(x.Target[len(x.Target)-1]) {
		return "", "", &fs.PathError{Op: "copy into", Path: x.Target, Err: fs.ErrNotExist}
	}
	target := filepath.Clean(x.Target)
	return filepath.Dir(target), filepath.Base(target), nil
}
