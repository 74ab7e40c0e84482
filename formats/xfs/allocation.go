package xfs

import (
	"sync"

	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
)

// checkAllocated fails with [volume.ErrStale] unless the inode B-tree has an inode in use. The inode's own bytes
// cannot tell: a chunk is freed without being written, and a file's data may look like anything.
func (v *fileSystem) checkAllocated(n layout.InodeNumber) error {
	if _, ok := v.super.InodeOffset(n); !ok || v.super.IsInternal(n) {
		return volume.ErrStale
	}
	g, within := v.super.SplitInode(n)
	header, err := v.groupHeader(g, layout.AGISector, layout.AGI)
	if err != nil {
		return err
	}
	for at, level := layout.InodeHeader(header).Root(); ; level-- {
		data, err := v.treeBlock(g, v.super.BlockIn(g, at), layout.InodeTree)
		if err != nil {
			return err
		}
		node, ok := v.super.InodeNode(data)
		if !ok || node.Level != level {
			return layout.Damaged(g, "its inode B-tree has an impossible level or count")
		}
		i := node.Records.Search(func(record []byte) bool { return layout.Chunk(record).First() > within }) - 1
		switch {
		case i >= 0 && level > 0:
			at = node.InodeChild(i)
		case i >= 0 && layout.Chunk(node.Records.At(i)).Uses(within):
			return nil
		default:
			return volume.ErrStale
		}
	}
}

// linkedInodes has the inodes that a directory was seen to name, where the inode B-tree is damaged. That shows
// them to be in use, so the damage costs no files.
type linkedInodes struct {
	mu sync.Mutex // guards chunks
	// chunks has a bit for each inode.
	chunks map[layout.InodeNumber]uint64
}

func (l *linkedInodes) add(n layout.InodeNumber) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.chunks == nil {
		l.chunks = map[layout.InodeNumber]uint64{}
	}
	l.chunks[n/layout.InodesPerChunk] |= 1 << (n % layout.InodesPerChunk)
}

func (l *linkedInodes) has(n layout.InodeNumber) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.chunks[n/layout.InodesPerChunk]>>(n%layout.InodesPerChunk)&1 != 0
}
