package fusefs

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

func (fs *fileSystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	dir, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	node, err := dir.Lookup(&fs.caller, name)
	if errors.Is(err, volume.ErrNotExist) && !dir.Export().Info().Features.Has(volume.FoldsCase) {
		out.SetEntryTimeout(cacheTime)
		return fuse.OK
	}
	if err == nil {
		fs.replyEntry(node, out)
	}
	return status(err)
}

func (fs *fileSystem) replyEntry(node adapter.Node, out *fuse.EntryOut) {
	out.NodeId, out.Attr = uint64(fs.inodes.remember(node.Handle())), fs.attr(node)
	out.SetAttrTimeout(cacheTime)
	if !node.Export().Info().Features.Has(volume.FoldsCase) {
		out.SetEntryTimeout(cacheTime)
	}
}

// OpenDir is as [fileSystem.Open].
func (fs *fileSystem) OpenDir(_ <-chan struct{}, _ *fuse.OpenIn, _ *fuse.OpenOut) fuse.Status {
	if fs.kernel.KernelSettings().Flags64()&fuse.CAP_NO_OPENDIR_SUPPORT != 0 {
		return fuse.ENOSYS
	}
	return fuse.OK
}

func (fs *fileSystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	dir, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	var nodes []adapter.Node
	var replies []*fuse.EntryOut
	err = dir.List(&fs.caller, volume.Cookie(in.Offset), volume.WithAttrs, func(e *adapter.Entry) bool {
		reply := out.AddDirLookupEntry(fuse.DirEntry{Name: e.Name, Ino: uint64(e.FileID), Off: uint64(e.Next), Mode: typeBits[e.Node.Attr.Type]})
		if reply != nil && e.Node.Export() != nil && e.Name != "." && e.Name != ".." {
			nodes, replies = append(nodes, e.Node), append(replies, reply)
		}
		return reply != nil
	})
	for i, node := range nodes {
		fs.replyEntry(node, replies[i])
	}
	if len(out.Bytes()) > 0 {
		return fuse.OK
	}
	return status(err)
}
