package adapter

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/imgnfs/imgnfs/internal/exportname"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/volume"
)

// Reasons why [Exports.Add] refuses an image.
var (
	ErrBadName        = errors.New("an export's name must be 1 to 250 bytes of printable text with no slash")
	ErrNameTaken      = errors.New("another image has that name")
	ErrNothingToServe = errors.New("it holds no file system that can be served")
)

// Exports is the set of images that a server offers. The zero value is empty.
type Exports struct {
	mu sync.RWMutex // guards all below
	// names is in the order added. Each has its exports, the top one first, or none for the moment.
	names  []string
	byName map[string][]*Export
	byID   map[exportID]*Export
	// owners has the name of every export that has been served. expected counts the calls of Expect in force.
	owners   map[exportID]string
	expected map[string]int
}

// DefaultName is an image's file name without its extensions. A dot that is followed by a digit
// starts no extension, so "debian-12.5.img.raw" becomes "debian-12.5".
func DefaultName(path string) string {
	name := filepath.Base(path)
	if imageurl.Is(path) {
		name = imageurl.Base(path)
	}
	for {
		extension := filepath.Ext(name)
		if len(extension) < 2 || extension == name || !unicode.IsLetter(rune(extension[1])) || strings.ContainsAny(extension, " -_") {
			return name
		}
		name = strings.TrimSuffix(name, extension)
	}
}

// Add exports an image. An unpartitioned file becomes /NAME. Anything else becomes a folder /NAME
// that holds p1, p2 and so on. The caller still owns the image.
func (e *Exports) Add(name string, image *Image) error {
	added, err := image.exports("/" + name)
	if err != nil {
		return err
	}
	return e.add(name, added)
}

// AddVolume exports a volume of any engine as /NAME. It can be changed if it is a [volume.Writable].
// The caller still owns it, and its damage is logged to slog's default logger.
func (e *Exports) AddVolume(name string, v volume.Volume) error {
	return e.add(name, []*Export{newExport("/"+name, v, slog.Default())})
}

func (e *Exports) add(name string, exports []*Export) error {
	err := e.reserve(name)
	if err == nil {
		e.replace(name, exports)
	}
	return err
}

func (e *Exports) reserve(name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if slices.Contains(e.names, name) {
		return fmt.Errorf("name %q: %w", name, ErrNameTaken)
	}
	if e.byID == nil {
		e.byName, e.byID, e.owners = make(map[string][]*Export), make(map[exportID]*Export), make(map[exportID]string)
	}
	e.names = append(e.names, name)
	return nil
}

// replace puts other exports under a reserved name, in one step.
func (e *Exports) replace(name string, exports []*Export) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, x := range e.byName[name] {
		if x.faults.retired.Store(true); x.build.withdrawn != nil {
			close(x.build.withdrawn)
		}
		delete(e.byID, x.id)
	}
	e.byName[name] = exports
	for _, x := range exports {
		e.byID[x.id], e.owners[x.id] = x, name
	}
}

func (e *Exports) release(name string) {
	e.replace(name, nil)
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.byName, name)
	e.names = slices.DeleteFunc(e.names, func(n string) bool { return n == name })
}

func checkName(name string) error {
	if !exportname.Valid(name) {
		return fmt.Errorf("name %q: %w", name, ErrBadName)
	}
	return nil
}

// exports returns the top export, then any partitions.
func (m *Image) exports(path string) ([]*Export, error) {
	served := slices.DeleteFunc(slices.Clone(m.Partitions), func(p Partition) bool { return p.Volume == nil })
	if len(served) == 0 {
		return nil, m.whyNothingToServe()
	}
	if !m.HasFolder() {
		return []*Export{m.export(path, served[0])}, nil
	}
	top := newFolderExport(path, m, served)
	if m.source.card == nil {
		top.faults.watch(m)
	}
	all := []*Export{top}
	var writable, logical, onlyRead []*Export
	for _, p := range served {
		x := m.export(path+"/"+p.Folder(), p)
		x.parent, x.number, top.partitions[p.Folder()] = top, p.position(), x
		all = append(all, x)
		switch {
		case !p.format.isWritable():
			onlyRead = append(onlyRead, x)
		case p.LogicalVolume != nil:
			logical = append(logical, x)
		default:
			writable = append(writable, x)
		}
	}
	numberPartitions(writable, logical, onlyRead)
	return all, nil
}

func (m *Image) export(path string, p Partition) *Export {
	x := newExport(path, p.Volume, m.options.Logger)
	x.region, x.locks = p.region, p.locks
	x.faults.watch(m)
	return x
}

func newFolderExport(path string, image *Image, served []Partition) *Export {
	top := newExport(path, newFolder(image, served), image.options.Logger)
	top.partitions, top.imageNumbering = make(map[string]*Export), numbering{acrossImage: true}
	return top
}

// HasFolder reports whether the image's volumes appear as p1, p2, vg-root and so on. A device's always do,
// so that its paths do not depend on the card in it.
func (m *Image) HasFolder() bool { return m.Table != nil || m.IsDevice || len(m.logical) > 0 }

func (m *Image) whyNothingToServe() error {
	if m.Table == nil && len(m.logical) == 0 {
		return fmt.Errorf("%w (%w%s)", ErrNothingToServe, m.Partitions[0].Err, m.otherFindings())
	}
	reasons := []string{"its partition table is empty"}
	for i, p := range m.Partitions {
		reasons = append(reasons[:i], fmt.Sprintf("%s: %v", p.Folder(), p.Err))
	}
	return fmt.Errorf("%w (%s%s)", ErrNothingToServe, strings.Join(reasons, "; "), m.otherFindings())
}

// List returns every export in the order added, each folder before its partitions.
func (e *Exports) List() []*Export {
	e.mu.RLock()
	defer e.mu.RUnlock()
	var list []*Export
	for _, name := range e.names {
		list = append(list, e.byName[name]...)
	}
	return list
}

// Named returns the export /NAME, or nil.
func (e *Exports) Named(name string) *Export {
	if strings.Contains(name, "/") {
		return nil
	}
	return e.find(exportIDOf("/" + name))
}

func (e *Exports) find(id exportID) *Export {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.byID[id]
}

// Resolve finds the node that a handle names. It fails with [ErrBadHandle], or with
// [volume.ErrStale] if the node, its volume or its export is gone.
func (e *Exports) Resolve(handle []byte) (Node, error) {
	x, fields, err := e.locate(handle)
	if err == nil && x.faults.mediumRemoved() {
		if err = volume.ErrStale; x.build.awaitReplacement() {
			x, fields, err = e.locate(handle)
		}
	}
	if err != nil {
		return Node{}, err
	}
	if fields.isCutShort && fields.numbering.acrossImage {
		fields.numbering.base = x.imageNumbering.base
	}
	node, err := x.nodeFor(fields)
	if err == nil && node.handleTag() != fields.tag {
		return Node{}, volume.ErrStale
	}
	return node, err
}

// Holder returns the export that a handle belongs to, or nil. It never waits for the disk.
func (e *Exports) Holder(handle []byte) *Export {
	x, _, _ := e.locate(handle)
	return x
}

// locate also finds the root of an image that has been changed, and will be opened again.
func (e *Exports) locate(handle []byte) (*Export, handleFields, error) {
	fields, err := decodeHandle(handle)
	if err != nil {
		return nil, fields, err
	}
	x, err := e.findOrPutOff(fields.export)
	if x == nil {
		return nil, fields, cmp.Or[error](err, volume.ErrStale)
	}
	var known bool
	fields.ref, known = x.build.translate(fields.identity, fields.ref)
	if !known || x.faults.mediumRemoved() && (x.build.withdrawn == nil || fields.ref != x.build.root.ref) {
		return nil, fields, volume.ErrStale
	}
	return x, fields, nil
}

// Mount finds the directory at a path such as "/card/p2/home". It follows ".." and symbolic links,
// but never out of the volume that they are in.
func (e *Exports) Mount(caller *Caller, path string) (Node, error) {
	name, rest, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	x := e.Named(name)
	if x != nil && x.faults.imageChanged() {
		if !x.build.awaitReplacement() {
			return Node{}, volume.ErrStale
		}
		x = e.find(x.id)
	}
	if x == nil {
		return Node{}, volume.ErrNotExist
	}
	top, err := x.Root()
	if err != nil {
		return Node{}, err
	}
	dir, err := walk(caller, top, top, rest, followLast)
	if err == nil && dir.Attr.Type != volume.Directory {
		return Node{}, volume.ErrNotDir
	}
	return dir, err
}

// MountForClient is [Exports.Mount] as the MOUNT protocol needs it. Like Linux's mountd, it walks the path
// with root's rights: the caller is whoever runs mount(8), and seldom the user of the files. The result
// is [Node.AcrossImage].
func (e *Exports) MountForClient(caller *Caller, path string) (Node, error) {
	dir, err := e.Mount(&Caller{Normalize: caller.Normalize}, path)
	return dir.AcrossImage(), err
}
