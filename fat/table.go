package fat

// tableReader reads entries of one FAT. It keeps its place, because chains mostly run forwards.
type tableReader struct {
	volume *Volume
	table  area
	// window holds the bytes from offset start of the table.
	window []byte
	start  int64
}

func (r *tableReader) entry(c cluster) (cluster, error) {
	w := r.volume.width
	off := w.offset(c)
	if off < r.start || off >= r.start+int64(len(r.window)) {
		window, err := r.volume.metadata(r.table, r.table.start+off)
		if err != nil {
			return 0, err
		}
		r.window, r.start = window, off
	}
	raw := r.window[off-r.start:]
	if len(raw) >= w.span() {
		return w.decode(c, raw), nil
	}
	// Only a FAT12 entry can lie across two blocks.
	rest, err := r.volume.metadata(r.table, r.table.start+off+1)
	if err != nil {
		return 0, err
	}
	return w.decode(c, []byte{raw[0], rest[0]}), nil
}
