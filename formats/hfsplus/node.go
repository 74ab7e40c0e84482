package hfsplus

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/volume"
)

// node is a file or a folder, with any hard link followed.
//
// The low half of its NodeID is its catalog node id. A link to a file has the file's. A link to a folder keeps its
// own, since NFS clients allow a directory one parent. For the same reason, the high half of a folder's NodeID is
// the nearest such link on the way to it.
type node struct {
	attr   volume.Attr
	parent cnid
	record record
	// compression is zero for a plain file.
	compression compressionType
}

func (n *node) id() cnid           { return cnid(n.attr.Ref.ID) }
func (n *node) via() cnid          { return cnid(n.attr.Ref.ID >> 32) }
func (n *node) isFolderLink() bool { return n.id() != n.record.id() }

// viaForChildren is the nearest link on the way to a folder's entries.
func (n *node) viaForChildren() cnid {
	if n.isFolderLink() {
		return n.id()
	}
	return n.via()
}

func (n *node) reachedBy(link cnid) volume.Attr {
	attr := n.attr
	if attr.Type == volume.Directory && n.id() != rootFolderID {
		attr.Ref.ID |= volume.NodeID(link) << 32
	}
	return attr
}

// nodeCache spares the two descents that lead from an id to its record. Its nodes are not changed.
type nodeCache [4096]atomic.Pointer[node]

func (v *fileSystem) load(id cnid) (*node, error) {
	slot := &v.nodes[id%cnid(len(v.nodes))]
	if n := slot.Load(); n != nil && n.id() == id {
		return n, nil
	}
	if id != rootFolderID && id < firstUserID {
		return nil, volume.ErrStale
	}
	r, key, err := v.recordOf(id)
	if err != nil {
		return nil, err
	}
	n := new(node)
	if err := v.decodeNode(key.parent, r, n); err != nil {
		return nil, err
	}
	if n.id() != id || v.isHidden(key) {
		return nil, volume.ErrStale
	}
	n.record = slices.Clone(n.record[:min(len(n.record), fileRecordSize)])
	slot.Store(n)
	return n, nil
}

func (v *fileSystem) resolve(ref volume.Ref) (*node, error) {
	n, err := v.load(cnid(ref.ID))
	if err != nil {
		return nil, err
	}
	if via := cnid(ref.ID >> 32); via != 0 {
		link, err := v.load(via)
		if err != nil {
			return nil, err
		}
		if link.isFolderLink() {
			n = &node{attr: n.reachedBy(via), parent: n.parent, record: n.record}
		}
	}
	if n.attr.Ref != ref || n.parent == v.links.folders {
		return nil, volume.ErrStale
	}
	return n, nil
}

func (v *fileSystem) Attr(ref volume.Ref) (volume.Attr, error) {
	n, err := v.resolve(ref)
	if err != nil {
		return volume.Attr{}, err
	}
	return n.attr, nil
}

// fileTypes is indexed by the top four bits of a mode. A whiteout, or no type at all, is a regular file.
var fileTypes = [16]volume.Type{
	0o01: volume.FIFO, 0o02: volume.CharDevice, 0o06: volume.BlockDevice, 0o12: volume.Symlink, 0o14: volume.Socket,
}

func (v *fileSystem) decodeNode(parent cnid, r record, n *node) error {
	if !r.whole() || r.id() < firstUserID && r.id() != rootFolderID {
		return damaged(parent.String(), "the record of one of its entries is malformed")
	}
	named := r
	switch target, folder, err := v.linkTarget(parent, r); {
	case err != nil:
		return err
	case target.kind() == fileRecord:
		r, named, parent = target, target, folder
	case target != nil:
		r = target
	}
	n.parent, n.record, n.compression = parent, r, 0
	a := &n.attr
	*a = volume.Attr{
		Ref:    volume.Ref{ID: volume.NodeID(named.id()), Generation: volume.Generation(named.created())},
		FileID: volume.FileID(named.id()), Links: 1,
		Accessed: v.time(r.accessed()), Modified: v.time(r.modified()), Changed: v.time(r.changed()),
	}
	if r.changed() == 0 {
		a.Changed = a.Modified
	}
	decodePermissions(r, a)
	if r.kind() == folderRecord {
		// As in Linux, the size counts the entries.
		a.Type, a.Size = volume.Directory, int64(r.valence())+2
		return nil
	}
	return v.decodeFile(n)
}

func decodePermissions(r record, a *volume.Attr) {
	// Mac OS 9 leaves all of this zero. The defaults are Linux's.
	switch {
	case r.mode() != 0:
		a.Mode, a.UID, a.GID = volume.Mode(r.mode())&volume.ModeMask, volume.UID(r.owner()), volume.GID(r.group())
	case r.kind() == folderRecord:
		a.Mode = 0o755
	default:
		a.Mode = 0o644
	}
	if r.adminFlags()&flagImmutable != 0 {
		a.Flags |= volume.Immutable
	}
	if r.adminFlags()&flagAppend != 0 {
		a.Flags |= volume.AppendOnly
	}
}

func (v *fileSystem) decodeFile(n *node) error {
	r, a := n.record, &n.attr
	a.Type, a.Size = max(fileTypes[r.mode()>>12], volume.Regular), r.fork(dataFork).logicalSize()
	a.Used = (r.fork(dataFork).totalBlocks() + r.fork(resourceFork).totalBlocks()) * v.blockSize
	switch {
	case a.Type == volume.CharDevice, a.Type == volume.BlockDevice:
		a.Device = v.device(r.special())
	case n.parent == v.links.files:
		a.Links = max(1, r.special())
	}
	// The flag alone does not hide a data fork, and a copy that lost only the flag still has its contents.
	flagged := r.ownerFlags()&flagCompressed != 0
	if a.Type == volume.Regular && (flagged || a.Size == 0 && r.flags()&hasAttributes != 0) {
		if c, err := v.readDecmpfs(r.id()); err == nil {
			n.compression, a.Size = c.kind, c.size
		} else if flagged && (a.Size == 0 || !errors.Is(err, errNoDecmpfs)) || !damage.Is(err) {
			return err
		}
	}
	if a.Size < 0 || a.Size > v.maxForkSize() {
		return damaged(r.id().String(), "its size is %d", uint64(a.Size))
	}
	return nil
}

// time gives the Unix epoch for a date that was never set, as macOS does.
func (v *fileSystem) time(d date) time.Time {
	const from1904To1970 = 2_082_844_800
	if d == 0 || v.header.Attributes&expandedTimes != 0 {
		return time.Unix(int64(d), 0)
	}
	return time.Unix(int64(d)-from1904To1970, 0)
}

// device splits a number in the way of the system that wrote last, since each stores its own dev_t.
func (v *fileSystem) device(number uint32) volume.Device {
	switch v.header.lastMountedBy() {
	case mountedByLinux:
		return volume.Device{Major: number >> 20, Minor: number & 0xFFFFF}
	case mountedByXorriso:
		return volume.Device{Major: number >> 8 & 0xFFF, Minor: number&0xFF | number>>20<<8}
	}
	return volume.Device{Major: number >> 24, Minor: number & 0xFFFFFF}
}
