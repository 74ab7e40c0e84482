package ext2

// descendIndirect finds the array of pointers to data that covers a block, or the hole in its place.
func (m *blockMap) descendIndirect(at fileBlock) error {
	pointers := iBlock.in(m.inode.raw)
	if at < directBlocks {
		m.leaf, m.leafStart, m.leafEnd = pointers[:directBlocks*wordSize], 0, directBlocks
		return nil
	}
	// Each pointer in the inode covers fan times as many blocks as the one before it.
	fan := fileBlock(m.volume.super.blockSize / wordSize)
	start, span, level := fileBlock(directBlocks), fan, 0
	for ; at >= start+span; level++ {
		if level == maxIndirection-1 {
			return m.damage("the file is longer than it can describe")
		}
		start, span = start+span, span*fan
	}
	pointers = pointers[(directBlocks+level)*wordSize:][:wordSize]
	for {
		next := blockNumber(word(pointers, 0))
		if next == 0 {
			hole := pointerRun(pointers, len(pointers)/wordSize)
			m.leaf, m.leafStart, m.leafEnd = nil, start, start+hole.count*span
			return nil
		}
		block, err := m.follow(next)
		if err != nil {
			return err
		}
		if span == fan {
			m.leaf, m.leafStart, m.leafEnd = block, start, start+span
			return nil
		}
		span /= fan
		index := (at - start) / span
		start, pointers = start+index*span, block[int(index)*wordSize:]
	}
}

// pointerRun measures how many of the first pointers are consecutive, or are all zero.
func pointerRun(pointers []byte, limit int) run {
	start := blockNumber(word(pointers, 0))
	step, count := min(start, 1), 1
	for count < limit && blockNumber(word(pointers, count)) == start+step*blockNumber(count) {
		count++
	}
	return run{start: start, count: fileBlock(count)}
}
