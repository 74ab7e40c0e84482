package xlog

import "github.com/imgnfs/imgnfs/disk"

// Overlay has the basic blocks that a replay changed, by their offsets.
type Overlay map[int64]*[blockSize]byte

// Patch brings bytes that were read from the disk up to date, and reports whether the log had any of them.
func (o Overlay) Patch(p []byte, off int64) (isChanged bool) {
	if len(o) == 0 {
		return false
	}
	for len(p) > 0 {
		within := off % blockSize
		n := min(len(p), blockSize-int(within))
		if block := o[off-within]; block != nil {
			copy(p[:n], block[within:])
			isChanged = true
		}
		p, off = p[n:], off+int64(n)
	}
	return isChanged
}

// writer makes an overlay.
type writer struct {
	region  *disk.Region
	changed Overlay
	// budget bounds the work, in bytes: a few bytes of log can ask for many inodes, again and again.
	budget int64
}

func newWriter(region *disk.Region, logSize int64) writer {
	return writer{region, Overlay{}, maxMemory + 16*logSize}
}

func (w *writer) read(p []byte, off int64) error {
	if len(p) <= blockSize-int(off%blockSize) && w.changed.Patch(p, off) {
		return nil
	}
	_, err := w.region.ReadAt(p, off)
	w.changed.Patch(p, off)
	return err
}

func (w *writer) write(p []byte, off int64) error {
	if w.budget -= int64(len(p)); w.budget < 0 || len(w.changed) > maxMemory/blockSize {
		return errTooLarge
	}
	for len(p) > 0 {
		within := off % blockSize
		block := w.changed[off-within]
		if block == nil {
			block = new([blockSize]byte)
			if within != 0 || len(p) < blockSize {
				if _, err := w.region.ReadAt(block[:], off-within); err != nil {
					return err
				}
			}
			w.changed[off-within] = block
		}
		n := copy(block[within:], p)
		p, off = p[n:], off+int64(n)
	}
	return nil
}
