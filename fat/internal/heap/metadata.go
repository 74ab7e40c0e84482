package heap

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
)

// blockAt is the only place that cuts areas into blocks.
func (h *Heap) blockAt(a Area, off int64) (start int64, size int) {
	start = off - (off-a.Start)&(a.BlockSize-1)
	end := min(start+a.BlockSize, a.End())
	// The sectors before a cut stay readable, though their block is not whole.
	if present := h.Region.Present() &^ (SectorSize - 1); off < present {
		end = min(end, present)
	}
	return start, int(end - start)
}

// Metadata returns the bytes from off to the end of the block that holds it. The result must not be
// changed, and ends on a multiple of 512.
func (h *Heap) Metadata(a Area, off int64) ([]byte, error) {
	start, size := h.blockAt(a, off)
	block, err := h.Region.Block(start, size)
	if err != nil {
		return nil, err
	}
	return block[off-start:], nil
}

// Change is [Heap.Metadata] for bytes to change in place.
func (e Editor) Change(a Area, off int64) ([]byte, error) {
	start, size := e.blockAt(a, off)
	block, err := e.Tx.Edit(start, size)
	if err != nil {
		return nil, err
	}
	return block[off-start:], nil
}

// Blank turns a chain's new clusters, from an index on, into metadata that is all zeros.
func (e Editor) Blank(c *Chain, from uint32) error {
	size := e.Data().BlockSize
	for off := e.BytesIn(from); off < e.BytesIn(c.length); off += size {
		start, _ := e.Place(c, off)
		if _, err := e.Tx.Fresh(start, int(size)); err != nil {
			return err
		}
	}
	return nil
}

// fetcher fills p from an offset within an area.
type fetcher func(a Area, p []byte, off int64) error

// fetchDirect spares the cache, and misses changes that are not in place yet.
func (h *Heap) fetchDirect(_ Area, p []byte, off int64) error {
	_, err := h.Region.ReadAt(p, off)
	return err
}

func (h *Heap) fetchCurrent(a Area, p []byte, off int64) error {
	for done := 0; done < len(p); {
		block, err := h.Metadata(a, off+int64(done))
		if err != nil {
			return err
		}
		done += copy(p[done:], block)
	}
	return nil
}

// ReadChain fills p from an offset in metadata that has no changes pending.
func (h *Heap) ReadChain(c *Chain, p []byte, off int64) error {
	return h.fetchChain(h.fetchDirect, c, p, off)
}

func (h *Heap) fetchChain(fetch fetcher, c *Chain, p []byte, off int64) error {
	for len(p) > 0 {
		if off >= h.BytesIn(c.length) {
			return c.Shortfall()
		}
		start, consecutive := h.Place(c, off)
		n := min(consecutive, int64(len(p)))
		if err := fetch(h.Data(), p[:n], start); err != nil {
			return err
		}
		p, off = p[n:], off+n
	}
	return nil
}

// Missing explains an offset that the region does not hold.
func (h *Heap) Missing(off int64) error {
	cause := disk.ErrCutOff
	if off >= h.Region.Size() {
		cause = disk.ErrOutside
	}
	return fmt.Errorf("the bytes from offset %d are %w", off, cause)
}

// IsMissing tells bytes that the image will never have from a read that may work next time.
func IsMissing(err error) bool {
	return errors.Is(err, disk.ErrCutOff) || errors.Is(err, disk.ErrOutside)
}
