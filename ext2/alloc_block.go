package ext2

import (
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// searchEffort is how many runs and groups a search looks at before it takes a run that is too short.
const searchEffort = 128

// availableBlocks is how many blocks the transaction's user may still take, or ErrNoSpace if none.
func (e *editor) availableBlocks() (blockNumber, error) {
	raw, err := e.liveSuperblock()
	if err != nil {
		return 0, err
	}
	free := e.super.freeBlocksIn(raw)
	uid, gid := volume.UID(sDefResuid.in(raw)), volume.GID(sDefResgid.in(raw))
	// As in Linux, the default group of zero gives nobody the reserve.
	if e.how.UID != 0 && e.how.UID != uid && (gid == 0 || e.how.GID != gid && !slices.Contains(e.how.Groups, gid)) {
		free -= min(free, e.super.reservedBlocks)
	}
	if free == 0 {
		return 0, volume.ErrNoSpace
	}
	return free, nil
}

// groupSpace is a group's block bitmap, or nil if the group is full.
func (e *editor) groupSpace(n groupNumber) (bitmap, error) {
	g, err := e.group(n)
	if err != nil || bgFreeBlocksCount.in(g.raw) == 0 {
		return nil, err
	}
	return e.readBitmap(blockBits, &g)
}

// firstRun finds up to want usable blocks in a row, within a part of one group. It leaves out what
// was freed too lately, and the windows of files other than owner.
func (e *editor) firstRun(b bitmap, within span, want blockNumber, owner inodeNumber) span {
	s := &e.super
	base := s.groupSpan(s.groupOf(within.start)).start
	for b != nil {
		within.start = base + blockNumber(b.next(false, int(within.start-base), int(within.end-base)))
		usable := e.tx.Usable(s.rangeOf(within))
		if usable.Length == 0 {
			break
		}
		found := span{blockNumber(usable.Offset >> s.blockShift), blockNumber(usable.End() >> s.blockShift)}
		if found = e.placement.outsideWindows(found, owner); found.start == within.start {
			found.end = base + blockNumber(b.next(true, int(found.start-base), int(min(found.end, found.start+want)-base)))
			return found
		}
		if within.start = found.start; within.empty() {
			break
		}
	}
	return span{}
}

// runAt finds up to want usable blocks that start exactly at a goal.
func (e *editor) runAt(goal, want blockNumber, owner inodeNumber) (span, error) {
	s := &e.super
	if !s.holds(goal, 1) {
		return span{}, nil
	}
	n := s.groupOf(goal)
	b, err := e.groupSpace(n)
	if found := e.firstRun(b, span{goal, min(goal+want, s.groupSpan(n).end)}, want, owner); found.start == goal {
		return found, nil
	}
	return span{}, err
}

// search finds the next run of the wanted length after a cursor, or the longest that is near, and
// moves the cursor past it. So its cost does not depend on how much of the volume is full.
func (e *editor) search(cursor *blockNumber, want blockNumber) (span, error) {
	best, err := e.longestRun(*cursor, want)
	if err == nil && best.empty() && e.placement.closeWindows() {
		best, err = e.longestRun(*cursor, want)
	}
	if err == nil && best.empty() {
		err = volume.ErrNoSpace
	}
	*cursor = best.end
	return best, err
}

func (e *editor) longestRun(from, want blockNumber) (best span, err error) {
	s := &e.super
	// No run crosses a group's end, and many groups start with structures.
	enough, effort := min(want, blockNumber(s.blocksPerGroup+1)/2), 0
	// The first group comes again at the end, for its part before the cursor.
	for range uint64(s.groups) + 1 {
		if !s.holds(from, 1) {
			from = s.primaryBlock() + 1
		}
		n := s.groupOf(from)
		b, err := e.groupSpace(n)
		if err != nil {
			return span{}, err
		}
		for rest := (span{from, s.groupSpan(n).end}); !rest.empty(); effort++ {
			found := e.firstRun(b, rest, want, 0)
			if found.count() > best.count() {
				best = found
			}
			if best.count() >= enough || effort >= searchEffort && !best.empty() {
				return best, nil
			}
			if rest.start = found.end; found.empty() {
				rest.start = rest.end
			}
		}
		from = s.groupSpan(n).end
	}
	return best, nil
}

// allocateRun gives the inode a run that a search found.
func (d *dirtyInode) allocateRun(blocks span) error {
	s := &d.e.super
	n := s.groupOf(blocks.start)
	if d.e.zone.overlaps(blocks) {
		return n.damage("block bitmap", "it marks the file system's own structures as free")
	}
	if err := d.addBlockCount(int64(blocks.count())); err != nil {
		return err
	}
	base := s.groupSpan(n).start
	return d.e.mark(blockBits, n, true, int(blocks.start-base), int(blocks.end-base))
}

// newBlock gives the inode a block of zeros for metadata.
func (d *dirtyInode) newBlock() (blockNumber, []byte, error) {
	e := d.e
	if _, err := e.availableBlocks(); err != nil {
		return 0, nil, err
	}
	found, err := e.search(&e.placement.small, 1)
	if err == nil {
		err = d.allocateRun(found)
	}
	if err != nil {
		return 0, nil, err
	}
	block, err := e.tx.Fresh(e.super.bytes(found.start), e.super.blockSize)
	return found.start, block, err
}

// release frees blocks of the inode's, which may lie in several groups.
func (d *dirtyInode) release(blocks span) error {
	e, s := d.e, &d.e.super
	if err := e.checkFileBlocks(d.inode.number, blocks); err != nil {
		return err
	}
	e.tx.Free(s.rangeOf(blocks))
	for rest := blocks; !rest.empty(); {
		n := s.groupOf(rest.start)
		whole := s.groupSpan(n)
		if err := e.mark(blockBits, n, false, int(rest.start-whole.start), int(min(rest.end, whole.end)-whole.start)); err != nil {
			return err
		}
		rest.start = whole.end
	}
	return d.addBlockCount(-int64(blocks.count()))
}
