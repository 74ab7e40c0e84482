package heap

// tableReader reads entries of the FAT. It keeps its place, because chains mostly run forwards.
type tableReader struct {
	heap *Heap
	// window holds the bytes from offset start of the table.
	window []byte
	start  int64
}

func (r *tableReader) entry(c Cluster) (Cluster, error) {
	w, table := r.heap.Width, r.heap.Table
	off := w.offset(c)
	if off < r.start || off >= r.start+int64(len(r.window)) {
		window, err := r.heap.Metadata(table, table.Start+off)
		if err != nil {
			return 0, err
		}
		r.window, r.start = window, off
	}
	raw := r.window[off-r.start:]
	if len(raw) >= w.span() {
		return w.Decode(c, raw), nil
	}
	// Only a FAT12 entry can lie across two blocks.
	rest, err := r.heap.Metadata(table, table.Start+off+1)
	if err != nil {
		return 0, err
	}
	return w.Decode(c, []byte{raw[0], rest[0]}), nil
}

// Entry reads one entry of the FAT.
func (h *Heap) Entry(c Cluster) (Cluster, error) {
	table := tableReader{heap: h}
	return table.entry(c)
}

// SetEntry writes one entry of every FAT.
func (e Editor) SetEntry(c, value Cluster) error { return e.link(span{c, 1}, value) }

// link makes each cluster of a span lead to the next, and the last one to another.
func (e Editor) link(s span, after Cluster) error {
	return e.setEntries(s, func(c Cluster) Cluster {
		if c+1 == s.end() {
			return after
		}
		return c + 1
	})
}

func (e Editor) setEntries(s span, value func(Cluster) Cluster) (err error) {
	w := e.Width
	for _, table := range e.Copies {
		var window []byte
		var start int64
		for c := s.start; c < s.end(); c++ {
			off := table.Start + w.offset(c)
			if off >= start+int64(len(window)) {
				if window, err = e.Change(table, off); err != nil {
					return err
				}
				start = off
			}
			raw := window[off-start:]
			if len(raw) >= w.span() {
				w.encode(c, raw, value(c))
				continue
			}
			rest, err := e.Change(table, off+1)
			if err != nil {
				return err
			}
			pair := []byte{raw[0], rest[0]}
			w.encode(c, pair, value(c))
			raw[0], rest[0] = pair[0], pair[1]
		}
	}
	return nil
}

// setBits changes exFAT's bitmap.
func (e Editor) setBits(s span, inUse bool) error {
	for bit, end := uint32(s.start-First), uint32(s.end()-First); bit < end; {
		off, _ := e.Place(e.Bitmap, int64(bit/8))
		window, err := e.Change(e.Data(), off)
		if err != nil {
			return err
		}
		for i := 0; i < len(window) && bit < end; i++ {
			count := min(8-bit%8, end-bit)
			mask := byte((1<<count - 1) << (bit % 8))
			if window[i] &^= mask; inUse {
				window[i] |= mask
			}
			bit += count
		}
	}
	return nil
}
