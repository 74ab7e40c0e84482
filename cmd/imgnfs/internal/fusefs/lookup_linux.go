//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// namePolicy says how the kernel may cache the names in one directory.
type namePolicy struct {
	dir nodeID
	// outlivesImage is set for a directory that is still there after the image is rebuilt. Its names are tracked,
	// since taking those back takes back all below them.
	outlivesImage bool
	// hasAliases is set where a change under one spelling also changes others, which the kernel cannot know.
	// Only a directory's name is cached there, as the kernel keeps one dentry for that.
	hasAliases bool
}

func policyOf(id uint64, dir adapter.Node) namePolicy {
	x := dir.Export()
	return namePolicy{
		dir:           nodeID(id),
		outlivesImage: nodeID(id) == rootID || dir.IsVolumeRoot(),
		hasAliases:    x.Features()&(volume.FoldsCase|volume.FoldsCaseByDirectory) != 0 && x.Writable(),
	}
}

// tracked is zero for a name that needs no tracking.
func (p namePolicy) tracked(name string) dentry {
	if p.outlivesImage || p.hasAliases {
		return dentry{p.dir, name}
	}
	return dentry{}
}

func (fs *fileSystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	dir, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	policy := policyOf(in.NodeId, dir)
	node, err := dir.Lookup(&fs.caller, name)
	switch {
	case err == nil:
		fs.replyEntry(policy, name, node, out)
	case errors.Is(err, volume.ErrNotExist) && !policy.hasAliases && (!policy.outlivesImage || fs.inodes.rememberAbsent(policy.tracked(name))):
		// An entry with no node id is an absence that may be cached.
		out.SetEntryTimeout(cacheTime)
		return fuse.OK
	}
	return status(err)
}

func (fs *fileSystem) replyEntry(policy namePolicy, name string, node adapter.Node, out *fuse.EntryOut) {
	out.NodeId, out.Attr = uint64(fs.inodes.remember(node.Handle(), policy.tracked(name))), fs.attr(node)
	out.SetAttrTimeout(cacheTime)
	if !policy.hasAliases || node.Attr.Type == volume.Directory {
		out.SetEntryTimeout(cacheTime)
	}
}

// OpenDir is as [fileSystem.Open], which for directories needs Linux 5.1. The kernel then caches listings too.
func (fs *fileSystem) OpenDir(_ <-chan struct{}, _ *fuse.OpenIn, _ *fuse.OpenOut) fuse.Status {
	if fs.kernelOffers&fuse.CAP_NO_OPENDIR_SUPPORT != 0 {
		return fuse.ENOSYS
	}
	return fuse.OK
}

// ReadDirPlus is the only kind of listing that the kernel asks for.
func (fs *fileSystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	dir, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	policy := policyOf(in.NodeId, dir)
	err = dir.List(&fs.caller, volume.Cookie(in.Offset), volume.WithAttrs, func(e *adapter.Entry) bool {
		reply := out.AddDirLookupEntry(fuse.DirEntry{Name: e.Name, Ino: uint64(e.FileID), Off: uint64(e.Next), Mode: typeBits[e.Node.Attr.Type]})
		// The kernel counts no lookup for the dots.
		if reply != nil && e.Node.Export() != nil && e.Name != "." && e.Name != ".." {
			fs.replyEntry(policy, e.Name, e.Node, reply)
		}
		return reply != nil
	})
	if len(out.Bytes()) > 0 {
		return fuse.OK // The next request meets any damage again.
	}
	return status(err)
}
