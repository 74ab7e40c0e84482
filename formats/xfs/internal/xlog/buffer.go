package xlog

// chunkSize is how many of a buffer's bytes one bit of its item stands for.
const chunkSize = 128

type bufferFlags uint16

const (
	// holdsInodes marks a change to the list of unlinked inodes. The rest of such an item may be out of date.
	holdsInodes bufferFlags = 1 << iota
	cancels
	holdsUserQuotas
	holdsProjectQuotas
	holdsGroupQuotas
)

// bufferFormat is struct xfs_buf_log_format, without its bitmap.
type bufferFormat struct {
	_        uint32
	Flags    bufferFlags
	Blocks   uint16
	Address  int64
	MapWords uint32
}

// buffer is a run of basic blocks that Linux handles as one.
type buffer struct{ address, blocks int64 }

func (f bufferFormat) buffer() buffer { return buffer{f.Address, int64(f.Blocks)} }

func (r *replay) noteCancellation(it item) error {
	if it.kind != bufferItem {
		return nil
	}
	var f bufferFormat
	if _, err := it.decode(&f); err != nil || f.Flags&cancels == 0 {
		return err
	}
	if r.cancelled[f.buffer()] = r.current; len(r.cancelled) > maxMemory/chunkSize {
		return errTooLarge
	}
	return nil
}

// isWanted is false for a buffer that is freed later, and for one that a short image lacks. The superblock's size
// is no bound, as the log may grow the volume.
func (r *replay) isWanted(b buffer) bool {
	return r.cancelled[b] < r.current && b.address >= 0 && b.blocks > 0 && b.address <= r.region.Present()/blockSize-b.blocks
}

func (r *replay) applyBuffer(it item) error {
	var f bufferFormat
	bitmap, err := it.decode(&f)
	if err != nil || f.Flags&(holdsInodes|cancels|holdsUserQuotas|holdsProjectQuotas|holdsGroupQuotas) != 0 || !r.isWanted(f.buffer()) {
		return err
	}
	if int64(f.MapWords) > int64(len(bitmap)/4) {
		return errMalformedItem
	}
	off := f.Address * blockSize
	if isNewer, err := r.isNewerOnDisk(off, it); isNewer || err != nil {
		return err
	}
	chunks := min(int(f.MapWords)*32, int(f.Blocks)*blockSize/chunkSize)
	chunk := 0
	for _, region := range it.data {
		for chunk < chunks && it.order.Uint32(bitmap[chunk/32*4:])>>(chunk%32)&1 == 0 {
			chunk++
		}
		if len(region)%chunkSize != 0 || len(region)/chunkSize > chunks-chunk {
			return errMalformedItem
		}
		if err := r.write(region, off+int64(chunk)*chunkSize); err != nil {
			return err
		}
		chunk += len(region) / chunkSize
	}
	return nil
}

// isNewerOnDisk lets an equal LSN be replayed, since two transactions may begin in one record.
func (r *replay) isNewerOnDisk(off int64, it item) (bool, error) {
	if !r.super.HasChecksums() {
		return false, nil
	}
	lsn, isKnown := r.written[off]
	if !isKnown {
		first := make([]byte, blockSize)
		if _, err := r.region.ReadAt(first, off); err != nil {
			return false, err
		}
		lsn = r.super.LastWritten(first, off)
		if r.written[off] = lsn; len(r.written) > maxMemory/chunkSize {
			return false, errTooLarge
		}
	}
	return lsn.After(it.lsn), nil
}
