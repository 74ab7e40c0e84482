package transfer

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

const chunkSize = 1 << 20

// Extraction copies a file or a tree out of an image. It keeps permissions (but for setuid and
// setgid), modification times, holes, and symbolic and hard links.
//
// Whatever the image holds, nothing is written outside the target: each name is checked, no link on
// the host is followed, and every write goes through an [os.Root].
type Extraction struct {
	Tree   *adapter.Filesystem
	Source string
	// Target is on the host. As with cp, an existing folder receives the source under its own name,
	// or its contents if Source ends in "/." or is the root.
	Target string
	// ImageFiles are the host's files behind Tree, which are never replaced.
	ImageFiles []string
	Observer   Observer
}

type extractor struct {
	survey
	image ownFiles
	root  *os.Root
	// name is the top's place in root.
	name string
	// made holds the directories that may be written into, and whether they take the source's
	// attributes, which the user's own target folder does not.
	made map[string]bool
	// folded and linked map to paths already written: by name without case, and by node.
	folded map[string]string
	linked map[adapter.Handle]string
	buffer []byte
}

// Run copies all that it can.
func (x Extraction) Run(ctx context.Context) error {
	info, err := x.Tree.Stat(x.Source)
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
		survey: survey{tally: &tally{observer: x.Observer}, tree: x.Tree, top: x.Source, seen: map[adapter.Handle]bool{}},
		image:  filesOf(x.ImageFiles), root: root, name: name, buffer: make([]byte, chunkSize),
		made: map[string]bool{}, folded: map[string]string{}, linked: map[adapter.Handle]string{},
	}
	e.add(ctx, item{".", info.(adapter.FileInfo)})
	for _, it := range e.items {
		if _, parentMade := e.made[path.Dir(it.path)]; ctx.Err() == nil && (parentMade || it.path == ".") {
			e.report(ctx, e.source(it.path), e.write(ctx, it))
			e.advance(1, 0)
		}
	}
	// Backwards, because filling a directory needs its write permission and changes its time.
	for _, it := range slices.Backward(e.items) {
		if it.info.IsDir() && e.made[it.path] {
			e.report(ctx, e.source(it.path), e.setAttributes(e.hostPath(it.path), it.info))
		}
	}
	return e.result(ctx)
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

func (e *extractor) hostPath(relative string) string { return filepath.Join(e.name, relative) }

func (e *extractor) write(ctx context.Context, it item) error {
	if name := path.Base(it.path); !filepath.IsLocal(name) || strings.ContainsRune(name, filepath.Separator) {
		return errors.New("this system cannot have a file of that name")
	}
	target := e.hostPath(it.path)
	existing, err := e.checkExisting(target)
	if err != nil {
		return err
	}
	switch node := it.info.Node(); {
	case it.info.IsDir():
		return e.makeDirectory(it, existing)
	case node.Attr.Type != volume.Regular && node.Attr.Type != volume.Symlink:
		e.observer.Skipped(e.source(it.path))
		return nil
	case existing != nil && !existing.Mode().IsRegular() && existing.Mode()&fs.ModeSymlink == 0:
		return errors.New("a folder or a device is in its place on the host")
	}
	// A file takes its name only when it is whole, and replaces a link instead of writing through it.
	draft := filepath.Join(filepath.Dir(target), ".imgnfs-"+rand.Text())
	if err = e.create(ctx, draft, it); err == nil {
		err = e.root.Rename(draft, target)
	}
	if err != nil {
		_ = e.root.Remove(draft)
	} else if node := it.info.Node(); node.Attr.Links > 1 {
		e.linked[node.Handle()] = target
	}
	return err
}

// checkExisting returns what is at a path now, unless that must not be replaced.
func (e *extractor) checkExisting(target string) (fs.FileInfo, error) {
	key := strings.ToLower(target)
	earlier, repeated := e.folded[key]
	e.folded[key] = target
	existing, err := e.root.Lstat(target)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if e.image.has(existing) {
		return nil, errors.New("it would replace the image itself")
	}
	if other, err := e.root.Lstat(earlier); repeated && err == nil && os.SameFile(existing, other) {
		return nil, errors.New("the host cannot tell its name from that of another file in the copy")
	}
	return existing, nil
}

func (e *extractor) makeDirectory(it item, existing fs.FileInfo) error {
	if existing != nil && !existing.IsDir() {
		return errors.New("a file or a link is in this directory's place on the host")
	}
	if existing == nil {
		if err := e.root.Mkdir(e.hostPath(it.path), initialMode(it.info, 0o777)); err != nil {
			return err
		}
	}
	e.made[it.path] = existing == nil || e.hostPath(it.path) != "."
	return nil
}

func (e *extractor) create(ctx context.Context, draft string, it item) error {
	node := it.info.Node()
	if first, ok := e.linked[node.Handle()]; ok && e.root.Link(first, draft) == nil {
		if node.Attr.Type == volume.Regular {
			e.advance(0, node.Attr.Size)
		}
		return nil
	}
	if node.Attr.Type == volume.Symlink {
		target, err := node.ReadLink()
		if err != nil {
			return err
		}
		return e.root.Symlink(target, draft)
	}
	file, err := e.root.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, initialMode(it.info, 0o666))
	if err != nil {
		return err
	}
	if err := errors.Join(e.fill(ctx, file, node), file.Close()); err != nil {
		return err
	}
	return e.setAttributes(draft, it.info)
}

// fill writes only what is stored, which leaves the holes.
func (e *extractor) fill(ctx context.Context, file *os.File, node adapter.Node) error {
	for at := int64(0); at < node.Attr.Size; {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		step, err := holeAt(node, at)
		if err == nil && step == 0 {
			var count int
			if count, node, err = node.Read(&adapter.Caller{}, e.buffer, at); err == nil {
				step = int64(count)
				_, err = file.WriteAt(e.buffer[:count], at)
			}
		}
		if err != nil {
			return err
		}
		at += step
		e.advance(0, step)
	}
	return file.Truncate(node.Attr.Size)
}

func holeAt(node adapter.Node, at int64) (length int64, err error) {
	err = node.Map(&adapter.Caller{}, at, node.Attr.Size-at, func(extent volume.Extent) bool {
		if extent.Kind == volume.Hole {
			length += extent.Length
		}
		return extent.Kind == volume.Hole
	})
	return length, err
}

func hasModes(info adapter.FileInfo) bool {
	x := info.Node().Export()
	return x.Info().Features.Has(volume.Owners) && !x.IsFolder()
}

// initialMode keeps a node private until it gets its own mode, or leaves it to the umask.
func initialMode(info adapter.FileInfo, widest fs.FileMode) fs.FileMode {
	switch {
	case hasModes(info):
		return widest & 0o700
	case info.IsDir():
		return widest
	}
	return widest & info.Mode()
}

func (e *extractor) setAttributes(target string, info adapter.FileInfo) error {
	if hasModes(info) {
		if err := e.root.Chmod(target, info.Mode()&(fs.ModePerm|fs.ModeSticky)); err != nil {
			return err
		}
	}
	return e.root.Chtimes(target, info.Node().Attr.Accessed, info.ModTime())
}
