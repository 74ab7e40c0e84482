package ext2

// run is a stretch of a file's blocks that are contiguous on the disk, or that read as zeros.
type run struct {
	// start is zero for a hole or an unwritten extent.
	start blockNumber
	count fileBlock
	// unwritten is where an unwritten extent has its blocks.
	unwritten blockNumber
}

// blockMap finds a file's blocks during one request. It keeps the last leaf of the extent tree or
// of the indirect blocks, so that neighbouring blocks cost no second descent.
type blockMap struct {
	volume *fileSystem
	inode  inode

	// leaf describes the blocks from leafStart up to leafEnd. It is nil if they are all a hole.
	leaf               []byte
	leafStart, leafEnd fileBlock
	descents           int64
	// watch, if set, is told of the blocks that hold the map.
	watch func(blockNumber)
}

// find returns the run that starts at a block, cut to at most limit blocks. It is never empty.
func (m *blockMap) find(at, limit fileBlock) (run, error) {
	extents := has(m.inode.flags, inodeExtents)
	if at < m.leafStart || at >= m.leafEnd {
		var err error
		if m.descents++; extents {
			err = m.descendExtents(at)
		} else {
			err = m.descendIndirect(at)
		}
		if err != nil {
			return run{}, err
		}
	}
	limit = min(limit, m.leafEnd-at)
	var found run
	switch {
	case m.leaf == nil:
		found = run{count: limit}
	case extents:
		found = extentEntries(m.leaf).runAt(at, limit)
	default:
		found = pointerRun(m.leaf[int(at-m.leafStart)*wordSize:], int(limit))
	}
	if found.start != 0 && !m.volume.super.holds(found.start, blockNumber(found.count)) {
		return run{}, m.outside()
	}
	return found, nil
}

// follow reads a block that the map points at.
func (m *blockMap) follow(n blockNumber) ([]byte, error) {
	if !m.volume.super.holds(n, 1) {
		return nil, m.outside()
	}
	if m.watch != nil {
		m.watch(n)
	}
	return m.volume.block(n)
}

func (m *blockMap) outside() error { return m.damage("it points outside the file system") }

func (m *blockMap) damage(problem string) error {
	if has(m.inode.flags, inodeExtents) {
		return m.inode.number.damageIn("the extent tree", problem)
	}
	return m.inode.number.damageIn("the block map", problem)
}

// checkProgress bounds a walk in file order. Each block of a sound map accounts for only a few
// descents, whereas a map that reuses its blocks can describe terabytes from a tiny image.
func (m *blockMap) checkProgress() error {
	const perBlock = 4
	if m.descents > perBlock*(m.volume.region.Present()>>m.volume.super.blockShift) {
		return m.damage("it uses the same blocks over and over")
	}
	return nil
}
