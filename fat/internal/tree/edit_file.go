package tree

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/volume"
)

// maxEagerZeros is how far an exFAT file is lengthened by writing zeros, where a valid length would do.
// Linux 6.1 takes the valid length for the size.
const maxEagerZeros = 256 << 20

// maxSlack takes a card less time than another request would.
const maxSlack = 32 << 10

func (e *editor) Write(file volume.Ref, p []byte, off int64) error {
	n, err := e.resolve(file)
	if err != nil {
		return err
	}
	end, oldSize := off+int64(len(p)), n.Size
	c, err := e.resize(&n, max(n.Size, end))
	if err == nil {
		err = e.zeroUpTo(&n, c, off)
	}
	for len(p) > 0 && err == nil {
		diskOffset, consecutive := e.heap.Place(c, off)
		size := min(consecutive, int64(len(p)))
		err = e.tx.WriteData(p[:size], diskOffset)
		p, off = p[size:], off+size
	}
	if err == nil {
		err = e.declareSlack(c, oldSize, end)
	}
	if err != nil {
		return err
	}
	n.Valid, n.Modified = max(n.Valid, end), e.now
	return e.store(&n)
}

// declareSlack is for a write that ends within a sector of a new cluster, and so is likely to be the file's last.
func (e *editor) declareSlack(c *heap.Chain, oldSize, end int64) error {
	if end%heap.SectorSize == 0 || e.heap.ClustersFor(end) <= e.heap.ClustersFor(oldSize) {
		return nil
	}
	diskOffset, rest := e.heap.Place(c, end)
	if rest > maxSlack {
		rest %= heap.BlockSize
	}
	return e.tx.Slack(disk.Range{Offset: diskOffset, Length: rest})
}

func (e *editor) SetAttr(ref volume.Ref, s volume.Settings) error {
	n, err := e.resolve(ref)
	if err == nil && s.Size != nil && *s.Size != n.Size {
		err = e.setSize(&n, *s.Size)
	}
	if err != nil {
		return err
	}
	if s.Mode != nil {
		n.setMode(*s.Mode)
	}
	modified, accessed := &n.Modified, &n.Accessed
	if n.isRoot() {
		// Only a transaction that has been touched gets a Reset. A block that stays the same is not written.
		if _, err := e.tx.Edit(0, heap.SectorSize); err != nil {
			return err
		}
		modified, accessed = &e.rootTimes.modified, &e.rootTimes.accessed
	}
	if s.Modified != nil {
		*modified = e.stamp(*s.Modified)
	}
	if s.Accessed != nil {
		*accessed = e.stamp(*s.Accessed)
	}
	return e.store(&n)
}

func (e *editor) setSize(n *node, size int64) error {
	c, err := e.resize(n, size)
	if err != nil || e.DefersZeros(size-n.Valid) {
		return err
	}
	return e.zeroUpTo(n, c, size)
}

// fileChain returns the chain of a file that is about to change, with no more clusters than its size needs.
func (e *editor) fileChain(n *node) (*heap.Chain, error) {
	c, err := e.soundChain(e.contents(n))
	if err != nil {
		return nil, err
	}
	return c, e.clusters.DropSurplus(c)
}

// resize gives a file the clusters for a size. What it gains is not valid yet.
func (e *editor) resize(n *node, size int64) (*heap.Chain, error) {
	c, err := e.fileChain(n)
	if err != nil {
		return nil, err
	}
	if size > e.heap.Data().Size {
		return nil, volume.ErrNoSpace
	}
	if want := e.heap.ClustersFor(size); want > c.Length() {
		err = e.clusters.Grow(c, want-c.Length(), heap.ForFile)
	} else {
		err = e.clusters.Cut(c, want)
	}
	n.follow(c)
	n.Size, n.Valid = size, min(n.Valid, size)
	n.Attributes |= Archive
	return c, err
}

// zeroUpTo moves a file's valid length up to an offset. The journal writes zeros without buffering them,
// and before the record that shows them.
func (e *editor) zeroUpTo(n *node, c *heap.Chain, end int64) error {
	for n.Valid < end {
		diskOffset, consecutive := e.heap.Place(c, n.Valid)
		r := disk.Range{Offset: diskOffset, Length: min(consecutive, end-n.Valid)}
		if err := e.tx.ZeroData(r); err != nil {
			return err
		}
		n.Valid += r.Length
	}
	return nil
}
