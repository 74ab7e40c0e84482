package ext2

import "slices"

func (e extentEntries) part(from, to int) extentEntries {
	return e[from*extentEntrySize : to*extentEntrySize]
}

// replaced returns a copy that has others in the place of some entries.
func (e extentEntries) replaced(from, to int, others extentEntries) extentEntries {
	return slices.Concat(e.part(0, from), others, e.part(to, e.count()))
}

func (e extentEntries) withIndex(first fileBlock, child blockNumber) extentEntries {
	var raw [extentEntrySize]byte
	eiBlock.put(raw[:], uint32(first))
	eiLeafLo.put(raw[:], uint32(child))
	eiLeafHi.put(raw[:], uint16(child>>32))
	return append(e, raw[:]...)
}

// withExtent appends an extent unless it is empty, and merges it with one that it continues.
func (e extentEntries) withExtent(x extent) extentEntries {
	if x.end <= x.first {
		return e
	}
	if n := e.count(); n > 0 {
		last := e.extent(n - 1)
		if !last.unwritten && !x.unwritten && last.end == x.first && last.blocks().end == x.start && x.end-last.first <= maxWrittenLength {
			e, x = e.part(0, n-1), extent{first: last.first, end: x.end, start: last.start}
		}
	}
	length := uint16(x.end - x.first)
	if x.unwritten {
		length += maxWrittenLength
	}
	var raw [extentEntrySize]byte
	eeBlock.put(raw[:], uint32(x.first))
	eeLen.put(raw[:], length)
	eeStartHi.put(raw[:], uint16(x.start>>32))
	eeStartLo.put(raw[:], uint32(x.start))
	return append(e, raw[:]...)
}

func (x extent) blocks() span { return span{x.start, x.start + blockNumber(x.end-x.first)} }

// before is the part of the extent below a block, and from the rest. Either may be empty.
func (x extent) before(at fileBlock) extent {
	x.end = min(x.end, at)
	return x
}

func (x extent) from(at fileBlock) extent {
	if at > x.first {
		x.first, x.start = at, x.start+blockNumber(at-x.first)
	}
	return x
}

// insertExtent adds an extent that lies within one hole or one unwritten extent.
func (d *dirtyInode) insertExtent(x extent) error {
	tree, err := d.openTree(x.first)
	if err != nil {
		return err
	}
	leaf := tree.path[tree.depth].entries
	next := leaf.after(x.first)
	// The extent before the one that is cut may continue into the new one.
	from, to := max(next-2, 0), min(next+1, leaf.count())
	near := make(extentEntries, 0, 5*extentEntrySize)
	for i := from; i < next; i++ {
		near = near.withExtent(leaf.extent(i).before(x.first))
	}
	near = near.withExtent(x)
	for i := max(next-1, 0); i < to; i++ {
		near = near.withExtent(leaf.extent(i).from(x.end))
	}
	return tree.store(tree.depth, leaf.replaced(from, to, near))
}

// truncateExtents frees blocks from the end of an extent tree, a leaf at a time.
func (t *truncation) truncateExtents() error {
	for t.budget > 0 {
		tree, err := t.openTree(fileBlockLimit - 1)
		if err != nil {
			return err
		}
		leaf := tree.path[tree.depth].entries
		kept := leaf.count()
		var remainder extentEntries
		for ; kept > 0 && t.budget > 0 && leaf.extent(kept-1).end > t.from; kept-- {
			x := leaf.extent(kept - 1)
			if err := t.free(x.from(t.from).blocks()); err != nil {
				return err
			}
			remainder = remainder.withExtent(x.before(t.from))
		}
		if kept == leaf.count() && (kept > 0 || tree.depth == 0) {
			return nil
		}
		t.budget--
		if err := tree.store(tree.depth, leaf.replaced(kept, leaf.count(), remainder)); err != nil {
			return err
		}
	}
	return nil
}
