package ext2

import (
	"cmp"
	"fmt"
	"slices"
	"sort"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// span is the blocks from start up to, and not including, end.
type span struct{ start, end blockNumber }

func (s span) count() blockNumber { return s.end - s.start }
func (s span) empty() bool        { return s.end <= s.start }

func (s *superblock) rangeOf(blocks span) disk.Range {
	return disk.Range{Offset: s.bytes(blocks.start), Length: s.bytes(blocks.count())}
}

// systemZone is the blocks that the file system keeps for itself, in order, as Linux calls them. No bitmap
// or pointer is believed that would give one of them to a file.
type systemZone []span

// from returns the spans that end after a block.
func (z systemZone) from(n blockNumber) systemZone {
	return z[sort.Search(len(z), func(i int) bool { return z[i].end > n }):]
}

func (z systemZone) overlaps(blocks span) bool {
	rest := z.from(blocks.start)
	return len(rest) > 0 && rest[0].start < blocks.end
}

// loadSystemZone reads every descriptor before the first change, so that opening need not. It also corrects
// the superblock's counts, which Linux updates only now and then.
func (e *editor) loadSystemZone() error {
	if e.zone != nil {
		return nil
	}
	s := &e.super
	var zone systemZone
	var freeBlocks blockNumber
	var freeInodes uint32
	for n := range s.groups {
		g, err := e.group(n)
		if err != nil {
			return err
		}
		blockBitmap, blocks, inodes := bgBlockBitmap.in(g.raw), blockNumber(bgFreeBlocksCount.in(g.raw)), bgFreeInodesCount.in(g.raw)
		switch {
		case !s.holds(blockBitmap, 1):
			return n.damage("descriptor", "it points outside the file system")
		case blocks > s.groupSpan(n).count() || inodes > s.inodesPerGroup:
			return n.damage("descriptor", "more is free than exists")
		}
		freeBlocks, freeInodes = freeBlocks+blocks, freeInodes+inodes
		zone = append(zone, s.groupHeader(n), span{blockBitmap, blockBitmap + 1},
			span{g.inodeBitmap, g.inodeBitmap + 1}, span{g.inodeTable, g.inodeTable + s.tableBlocks()})
	}
	zone, err := e.addSystemFiles(zone)
	if err == nil {
		zone, err = zone.merged()
	}
	if err == nil {
		err = e.correctCounts(freeBlocks, freeInodes)
	}
	if err != nil {
		return err
	}
	e.zone = zone
	for kind := range e.checkedBitmaps {
		e.checkedBitmaps[kind] = make(bitmap, s.groups/8+1)
	}
	return nil
}

func (e *editor) correctCounts(freeBlocks blockNumber, freeInodes uint32) error {
	raw, err := e.liveSuperblock()
	if err != nil || e.super.freeBlocksIn(raw) == freeBlocks && sFreeInodesCount.in(raw) == freeInodes {
		return err
	}
	e.recounted = true
	return e.editSuperblock(func(raw []byte) {
		e.super.putFreeBlocks(raw, freeBlocks)
		sFreeInodesCount.put(raw, freeInodes)
	})
}

func (z systemZone) merged() (systemZone, error) {
	z = slices.DeleteFunc(z, span.empty)
	slices.SortFunc(z, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	merged := z[:1]
	for _, next := range z[1:] {
		switch last := &merged[len(merged)-1]; {
		case next.start < last.end:
			return nil, &volume.CorruptError{Structure: "the layout", Problem: fmt.Sprintf("two structures share block %d", next.start)}
		case next.start == last.end:
			last.end = next.end
		default:
			merged = append(merged, next)
		}
	}
	return slices.Clone(merged), nil
}

// classicDescriptorBlocks is the length of the part of the table that follows each superblock.
func (s *superblock) classicDescriptorBlocks() blockNumber {
	all := blockNumber((s.groups-1)/s.descriptorsPerBlock()) + 1
	if has(s.incompat, incompatMetaBG) {
		return min(all, blockNumber(sFirstMetaBG.in(s.raw)))
	}
	return all
}

// groupHeader is the copies of the superblock and of descriptors that start a group (blockgroup.rst).
func (s *superblock) groupHeader(n groupNumber) span {
	start := s.groupSpan(n).start
	end, hasCopy := max(start, s.primaryBlock()), n == 0 || s.startsWithBackup(n)
	if hasCopy {
		end++
	}
	perBlock := s.descriptorsPerBlock()
	switch place := n % perBlock; {
	case blockNumber(n/perBlock) >= s.classicDescriptorBlocks():
		// Under meta_bg, a block of descriptors is in the first, second and last group that it describes.
		if place <= 1 || place == perBlock-1 {
			end++
		}
	case hasCopy:
		end += s.classicDescriptorBlocks() + blockNumber(sReservedGDTBlocks.in(s.raw))
	}
	return span{start, end}
}

// addSystemFiles adds the journal, the orphan file, the quota files, and the one block that only the
// resize inode has.
func (e *editor) addSystemFiles(zone systemZone) (systemZone, error) {
	s := &e.super
	var err error
	if n := s.journalInode(); n != 0 {
		if err = e.checkJournalEmpty(); err == nil {
			zone, err = e.addFile(zone, n)
		}
	}
	if err == nil && has(s.compat, compatOrphanFile) {
		zone, err = e.addFile(zone, inodeNumber(sOrphanFileInum.in(s.raw)))
	}
	if err == nil {
		zone, err = e.addQuotaFiles(zone)
	}
	if err != nil || !has(s.compat, compatResizeInode) {
		return zone, err
	}
	resize, err := e.systemFile(resizeInode)
	if err != nil {
		return nil, err
	}
	if n := blockNumber(word(iBlock.in(resize.inode.raw), directBlocks+1)); n != 0 {
		zone = append(zone, span{n, n + 1})
	}
	return zone, nil
}

// checkJournalEmpty finds changes that no flag announces, which e2fsck would replay over ours.
func (e *editor) checkJournalEmpty() error {
	journal, _, err := e.openJournal()
	if err == nil && !journal.Empty() {
		return badSuperblock("it says that the journal is empty, and it is not")
	}
	return err
}

func (e *editor) addFile(zone systemZone, n inodeNumber) (systemZone, error) {
	file, err := e.systemFile(n)
	if err != nil {
		return nil, err
	}
	nodes := map[blockNumber]bool{}
	file.watch = func(n blockNumber) { nodes[n] = true }
	extents, err := file.wholeMap()
	if err != nil {
		return nil, err
	}
	for _, x := range extents {
		zone = append(zone, x.blocks())
	}
	for n := range nodes {
		zone = append(zone, span{n, n + 1})
	}
	return zone, nil
}
