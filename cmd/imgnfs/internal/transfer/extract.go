package transfer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

// Extraction copies a file or a tree out of an image. It keeps permissions (but for setuid and
// setgid), modification times, real holes, and symbolic and hard links. A file or directory that is
// there already gets new contents and times, and keeps all else, as with cp.
//
// Whatever the image holds, nothing is written outside the target: each name is checked, no link on
// the host is followed, and every directory is opened through an [os.Root].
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

// taken is what a directory on the host takes from its source.
type taken int

const (
	takesNothing taken = iota
	takesTimes
	takesAll
)

type extractor struct {
	survey
	archive bool
	image   ownFiles
	root    *os.Root
	// name is the top's place in root.
	name string
	// folder is the directory that was last worked in, at folderPath in root.
	folder     *hostfs.Folder
	folderPath string
	// takes holds the directories that may be written into.
	takes map[string]taken
	// folded maps to the paths already written.
	folded map[string]string
	linked Links
	buffer []byte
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
		archive: x.Archive, image: filesOf(x.ImageFiles), root: root, name: name, buffer: make([]byte, chunkSize),
		takes: map[string]taken{}, folded: map[string]string{}, linked: x.Linked,
	}
	defer func() { e.folder.Close() }()
	if e.linked == nil {
		e.linked = Links{}
	}
	e.add(ctx, item{".", info.(adapter.FileInfo)})
	for _, it := range e.items {
		if _, parentMade := e.takes[path.Dir(it.path)]; ctx.Err() == nil && (parentMade || it.path == ".") {
			e.report(ctx, e.source(it.path), e.write(ctx, it))
			e.advance(1, 0)
		}
	}
	// Backwards, because filling a directory needs its write permission and changes its time.
	for _, it := range slices.Backward(e.items) {
		if it.info.IsDir() && e.takes[it.path] != takesNothing {
			e.report(ctx, e.source(it.path), e.finishDirectory(it))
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

// enter opens the folder that is to hold an item, and returns the item's name in it.
func (e *extractor) enter(it item) (name string, err error) {
	target := e.hostPath(it.path)
	if dir := filepath.Dir(target); e.folder == nil || dir != e.folderPath {
		e.folder.Close()
		e.folder, err = hostfs.OpenFolderIn(e.root, dir)
		e.folderPath = dir
	}
	return filepath.Base(target), err
}

func (e *extractor) write(ctx context.Context, it item) error {
	if name := path.Base(it.path); !filepath.IsLocal(name) || strings.ContainsRune(name, filepath.Separator) {
		return errors.New("this system cannot have a file of that name")
	}
	name, err := e.enter(it)
	if err != nil {
		return err
	}
	existing, err := e.checkExisting(name)
	if err != nil {
		return err
	}
	node := it.info.Node()
	special := node.Attr.Type != volume.Regular && node.Attr.Type != volume.Symlink
	switch {
	case it.info.IsDir():
		return e.makeDirectory(it, name, existing)
	case special && !e.archive:
		e.observer.Skipped(e.source(it.path))
		return nil
	case existing != nil && (existing.IsDir() || !special && existing.Mode().Type()&^fs.ModeSymlink != 0):
		return errors.New("a folder or a device is in its place on the host")
	case e.link(node, name, existing):
		return nil
	case node.Attr.Type == volume.Regular:
		err = e.writeFile(ctx, it, name, existing)
	default:
		err = e.writeOther(it, name)
	}
	if err == nil && node.Attr.Links > 1 {
		if info, err := e.folder.Root().Lstat(name); err == nil {
			e.linked[node.Handle()] = hostCopy{e.hostPath(it.path), info}
		}
	}
	return err
}

// checkExisting returns what has a name now, unless that must not be replaced.
func (e *extractor) checkExisting(name string) (fs.FileInfo, error) {
	target := filepath.Join(e.folderPath, name)
	earlier, repeated := e.folded[fold(target)]
	e.folded[fold(target)] = target
	existing, err := e.folder.Root().Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if e.image.has(existing) {
		return nil, errors.New("it would replace the image itself")
	}
	if existing.Mode().IsRegular() {
		if err := checkUnused(e.root.Name() + string(filepath.Separator) + target); err != nil {
			return nil, err
		}
	}
	if repeated && e.isAlias(earlier, name, existing) {
		return nil, errors.New("the host cannot tell its name from that of another file in the copy")
	}
	return existing, nil
}

// isAlias reports whether an earlier path and a name lead to one entry, and not just to one file.
func (e *extractor) isAlias(earlier, name string, existing fs.FileInfo) bool {
	if other, err := e.root.Lstat(earlier); err != nil || !os.SameFile(existing, other) {
		return false
	}
	if filepath.Dir(earlier) != e.folderPath {
		return false
	}
	entries, _ := fs.ReadDir(e.folder.Root().FS(), ".")
	entries = slices.DeleteFunc(entries, func(d fs.DirEntry) bool { return d.Name() != name && d.Name() != filepath.Base(earlier) })
	return len(entries) < 2
}

func (e *extractor) makeDirectory(it item, name string, existing fs.FileInfo) error {
	if existing != nil && !existing.IsDir() {
		return errors.New("a file or a link is in this directory's place on the host")
	}
	if existing == nil {
		mode := initialMode(it.info, 0o777)
		if !e.archive && hasModes(it.info) {
			// After a kill it would stay private, since the next copy leaves its mode alone.
			mode |= it.info.Mode().Perm()
		}
		if err := e.folder.Root().Mkdir(name, mode); err != nil {
			return err
		}
	}
	switch {
	case existing == nil || e.archive:
		e.takes[it.path] = takesAll
	case name == ".":
		e.takes[it.path] = takesNothing
	default:
		e.takes[it.path] = takesTimes
	}
	return nil
}

func (e *extractor) finishDirectory(it item) error {
	name, err := e.enter(it)
	if err != nil {
		return err
	}
	if e.takes[it.path] == takesAll {
		return e.setAttributes(e.folder.Node(name), it)
	}
	e.keepTimes(e.folder.Node(name), it)
	return nil
}

// tempName is what a node is called while it cannot have its own name, nor do without one.
func tempName(name string) string { return ".imgnfs-" + hostfs.Digest(name) }

// link gives a name to the copy of a file that was met before. It reports false if it cannot, or if the
// file that has the name is to stay.
func (e *extractor) link(node adapter.Node, name string, existing fs.FileInfo) bool {
	first, ok := e.linked[node.Handle()]
	if !ok {
		return false
	}
	// Another source may have been copied over it.
	now, err := e.root.Lstat(first.path)
	if err != nil || !os.SameFile(now, first.info) || !now.ModTime().Equal(first.info.ModTime()) || now.Size() != first.info.Size() {
		return false
	}
	if existing == nil || !os.SameFile(existing, now) {
		stays := !e.archive && existing != nil && existing.Mode().IsRegular() && now.Mode().IsRegular()
		link := func(name string) error { return e.root.Link(first.path, filepath.Join(e.folderPath, name)) }
		if stays || e.folder.Replace(name, tempName(name), link) != nil {
			return false
		}
	}
	if node.Attr.Type == volume.Regular {
		e.advance(0, node.Attr.Size)
	}
	return true
}

// writeOther makes a node that has no contents.
func (e *extractor) writeOther(it item, name string) error {
	node := it.info.Node()
	create := func(name string) error {
		return e.folder.MakeSpecial(name, it.info.Mode().Type(), node.Attr.Device.Major, node.Attr.Device.Minor)
	}
	if node.Attr.Type == volume.Symlink {
		target, err := node.ReadLink()
		if err != nil {
			return err
		}
		create = func(name string) error { return e.folder.Root().Symlink(target, name) }
	}
	err := e.folder.Replace(name, tempName(name), create)
	switch {
	case errors.Is(err, fs.ErrPermission) && it.info.Mode()&fs.ModeDevice != 0:
		return errors.New("only root may make a device")
	case err != nil || !e.archive:
		return err
	}
	return e.setAttributes(e.folder.Node(name), it)
}
