package nfs3

import (
	"errors"
	"math"
	"slices"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
	"github.com/imgnfs/imgnfs/volume"
)

// Section 3.3.2.
func (r request) setAttr() {
	handle, settings := r.handle(), r.settings()
	var guard *time.Time
	if r.Args.Bool() {
		guard = r.time()
	}
	node, err := r.Resolve(handle)
	var change adapter.Change
	if err == nil {
		// The client knows the time only as it was sent, which may be clamped.
		if guard != nil && nfsproc.Time(*guard) == nfsproc.Time(node.Attr.Changed) {
			guard = &node.Attr.Changed
		}
		change, err = node.SetAttr(&r.Caller, settings, guard)
	}
	r.succeeds(forContents(err))
	r.putChange(change)
}

// The values of stable_how.
const (
	unstable = 0
	fileSync = 2
)

// Section 3.3.7. DATA_SYNC gets FILE_SYNC, as the size and the times are in one transaction.
func (r request) write() {
	handle, offset, count := r.handle(), int64(min(r.Args.Uint64(), math.MaxInt64)), r.Args.Uint32()
	stability, data := adapter.Stability(r.Args.AtMost(fileSync) != unstable), r.Args.Opaque(rpc.MaxPayload)
	file, err := r.Resolve(handle)
	var change adapter.Change
	var verifier adapter.WriteVerifier
	if err == nil && count > uint32(len(data)) {
		err = volume.ErrInvalid
	} else if err == nil {
		// Taken first, so that a failure just after the write makes COMMIT's differ.
		verifier = file.Export().WriteVerifier()
		change, err = file.Write(&r.Caller, data[:count], offset, stability)
	}
	ok := r.succeeds(forContents(err))
	if r.putChange(change); !ok {
		return
	}
	if stability == adapter.Stable {
		r.Reply.Uint32(count, fileSync)
	} else {
		r.Reply.Uint32(count, unstable)
	}
	r.Reply.Uint64(uint64(verifier))
}

// Section 3.3.21. It does not list ROFS, but success would vouch for writes that the caller may have lost.
func (r request) commit() {
	handle, _, _ := r.handle(), r.Args.Uint64(), r.Args.Uint32()
	file, err := r.Resolve(handle)
	var change adapter.Change
	if err == nil {
		change, err = file.Commit(&r.Caller)
	}
	ok := r.succeeds(err)
	if r.putChange(change); ok {
		r.Reply.Uint64(uint64(file.Export().WriteVerifier()))
	}
}

// The values of createmode3.
const (
	unchecked = 0
	exclusive = 2
)

// Section 3.3.8.
func (r request) create() {
	handle, name, mode := r.handle(), r.Name(), r.Args.AtMost(exclusive)
	creation := adapter.Creation{Type: volume.Regular, MayExist: mode == unchecked}
	if mode == exclusive {
		creation.Verifier = new(volume.Verifier)
		copy(creation.Verifier[:], r.Args.Fixed(verifierSize))
	} else {
		creation.Settings = r.settings()
	}
	r.make(handle, name, creation)
}

// Section 3.3.9.
func (r request) mkdir() {
	r.make(r.handle(), r.Name(), adapter.Creation{Type: volume.Directory, Settings: r.settings()})
}

// Section 3.3.10.
func (r request) symlink() {
	r.make(r.handle(), r.Name(), adapter.Creation{Type: volume.Symlink, Settings: r.settings(), Target: r.Args.String(rpc.MaxPayload)})
}

// Section 3.3.11.
func (r request) mknod() {
	handle, name := r.handle(), r.Name()
	var creation adapter.Creation
	switch kind := volume.Type(slices.Index(nfsproc.FileTypes[:], nfs.FileType(r.Args.Uint32()))); kind {
	case volume.BlockDevice, volume.CharDevice:
		creation = adapter.Creation{Type: kind, Settings: r.settings(), Device: volume.Device{Major: r.Args.Uint32(), Minor: r.Args.Uint32()}}
	case volume.FIFO, volume.Socket:
		creation = adapter.Creation{Type: kind, Settings: r.settings()}
	default:
		r.succeeds(nfsstat.Error(nfs.NFSStatusBadType))
		r.putChange(adapter.Change{})
		return
	}
	r.make(handle, name, creation)
}

// forNewName words a kind of node or link that the format lacks as link(2) and mknod(2) do. Linux shows
// NOTSUPP to users as "Unknown error 524".
func forNewName(err error) error {
	if errors.Is(err, volume.ErrUnsupported) {
		return volume.ErrPermission
	}
	return err
}

func (r request) make(handle []byte, name string, creation adapter.Creation) {
	node, err := r.Resolve(handle)
	var change adapter.Change
	if err == nil {
		node, change, err = node.Create(&r.Caller, name, creation)
	}
	if r.succeeds(forNewName(err)) {
		r.putPostOpHandle(node)
		r.putPostOpAttr(node)
	}
	r.putChange(change)
}

// Section 3.3.12.
func (r request) remove() { r.unlink(adapter.Node.Remove) }

// Section 3.3.13.
func (r request) rmdir() { r.unlink(adapter.Node.RemoveDir) }

func (r request) unlink(remove func(adapter.Node, *adapter.Caller, string) (adapter.Change, error)) {
	handle, name := r.handle(), r.Name()
	dir, err := r.Resolve(handle)
	var change adapter.Change
	if err == nil {
		change, err = remove(dir, &r.Caller, name)
	}
	r.succeeds(err)
	r.putChange(change)
}

// Section 3.3.14. A target that cannot be replaced gets the error of rename(2), where the section has EXIST.
func (r request) rename() {
	fromHandle, fromName, toHandle, toName := r.handle(), r.Name(), r.handle(), r.Name()
	fromDir, toDir, err := r.ResolveBoth(fromHandle, toHandle)
	var from, to adapter.Change
	if err == nil {
		from, to, err = fromDir.Rename(&r.Caller, fromName, toDir, toName)
	}
	r.succeeds(err)
	r.putChange(from)
	r.putChange(to)
}

// Section 3.3.15.
func (r request) link() {
	fileHandle, dirHandle, name := r.handle(), r.handle(), r.Name()
	file, dir, err := r.ResolveBoth(fileHandle, dirHandle)
	var linked, parent adapter.Change
	if err == nil {
		linked, parent, err = file.Link(&r.Caller, dir, name)
	}
	r.succeedsOn(linked.After, forNewName(err))
	r.putChange(parent)
}
