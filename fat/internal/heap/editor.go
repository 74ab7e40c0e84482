package heap

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// maxLinks bounds the FAT entries of one transaction. It is the most clusters that exFAT's
// specification recommends, and more than a FAT file can have.
const maxLinks = 1 << 24

// Editor changes a heap within a transaction. Its chains must have passed [Heap.CheckSound].
type Editor struct {
	*Heap
	Tx *disk.Tx
}

// Use is what clusters are wanted for.
type Use uint8

// The uses.
const (
	ForFile Use = iota
	ForDirectory
)

// Grow adds clusters to a chain. A lack of space fails it before the transaction is touched.
func (e Editor) Grow(c *Chain, count uint32, use Use) error {
	var few [4]span
	added, err := e.allocate(few[:0], c, count, use)
	if err != nil {
		return err
	}
	contiguous := e.Bitmap != nil && len(added) == 1 && !c.stream.Unsized &&
		(c.length == 0 || c.stream.Contiguous && added[0].start == c.last()+1)
	if err := e.record(c, added, count, contiguous); err != nil {
		e.space.stale = true
		return err
	}
	e.chains.Drop(c.stream)
	for _, s := range added {
		if c.length == 0 || s.start != c.last()+1 {
			c.runs = append(c.runs, run{c.length, s.start})
		}
		c.length += s.count
	}
	c.stream.First, c.stream.Contiguous = c.runs[0].start, contiguous
	e.recache(c)
	return e.summarise()
}

// record writes new clusters into the FAT and the bitmap.
func (e Editor) record(c *Chain, added []span, count uint32, contiguous bool) error {
	if !contiguous {
		var old span
		if c.stream.Contiguous {
			old = span{c.stream.First, c.length}
		} else if c.length > 0 {
			old = span{c.last(), 1}
		}
		if old.count+count > maxLinks {
			return volume.ErrTooBig
		}
		for _, s := range added {
			if err := e.link(old, s.start); err != nil {
				return err
			}
			old = s
		}
		if err := e.link(old, e.Width.Mask()); err != nil {
			return err
		}
	}
	for i := 0; e.Bitmap != nil && i < len(added); i++ {
		if err := e.setBits(added[i], true); err != nil {
			return err
		}
	}
	return nil
}

// Cut shortens a chain. If that frees much, it is left to [Editor.Reclaim].
func (e Editor) Cut(c *Chain, keep uint32) error {
	if keep >= c.length {
		return nil
	}
	if keep > 0 && !c.stream.Contiguous {
		last, _ := c.locate(keep - 1)
		if err := e.SetEntry(last, e.Width.Mask()); err != nil {
			return err
		}
	}
	if keep >= c.lastStep() {
		return e.release(c, keep)
	}
	first, _ := c.locate(keep)
	e.noteOrphan(first, Stream{First: first, Length: c.length - keep, Contiguous: c.stream.Contiguous})
	e.shorten(c, keep)
	return nil
}

// release frees a chain's clusters from an index on.
func (e Editor) release(c *Chain, from uint32) (err error) {
	if _, err := e.Free(); err != nil {
		return err
	}
	for s := range c.spans(from) {
		if e.Bitmap != nil {
			err = e.setBits(s, false)
		} else {
			err = e.setEntries(s, func(Cluster) Cluster { return freeMark })
		}
		if err != nil {
			return err
		}
		e.Tx.Free(e.bytesOf(s))
		e.space.mark(s, false)
	}
	e.shorten(c, from)
	return e.summarise()
}

func (e Editor) shorten(c *Chain, keep uint32) {
	e.chains.Drop(c.stream)
	if keep == 0 {
		*c = Chain{}
		return
	}
	c.runs, c.length = c.runs[:c.runAt(keep-1)+1], keep
	e.recache(c)
}

// Forget drops a chain that will not be asked for by its present description.
func (h *Heap) Forget(c *Chain) { h.chains.Drop(c.stream) }

// recache files a chain that has changed under its new description.
func (e Editor) recache(c *Chain) {
	if c.next = 0; !c.stream.Unsized {
		c.stream.Length = c.length
	}
	e.chains.Put(c.stream, c)
}

func (e Editor) summarise() error {
	if e.Summarise == nil {
		return nil
	}
	return e.Summarise(e.Tx)
}
