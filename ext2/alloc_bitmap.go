package ext2

import (
	"encoding/binary"
	"math/bits"
)

// bitmap has a bit for each block or inode of a group, which is set if that is in use.
type bitmap []byte

func (b bitmap) isSet(i int) bool { return b[i/8]>>(i%8)&1 != 0 }

// next finds the first bit from i on that has a value, or else returns end. It reads whole words.
func (b bitmap) next(value bool, i, end int) int {
	var flip uint64
	if !value {
		flip = ^flip
	}
	for ; i < end; i = i&^63 + 64 {
		if found := (binary.LittleEndian.Uint64(b[i/64*8:]) ^ flip) >> (i % 64); found != 0 {
			return min(end, i+bits.TrailingZeros64(found))
		}
	}
	return end
}

func (b bitmap) fill(value bool, i, end int) {
	for i < end {
		width := min(8-i%8, end-i)
		if mask := byte((1<<width - 1) << (i % 8)); value {
			b[i/8] |= mask
		} else {
			b[i/8] &^= mask
		}
		i += width
	}
}

func (b bitmap) countClear(end int) int {
	used := 0
	for _, eight := range b[:end/8] {
		used += bits.OnesCount8(eight)
	}
	if end%8 != 0 {
		used += bits.OnesCount8(b[end/8] << (8 - end%8))
	}
	return end - used
}

// bitmapKind tells a group's two bitmaps apart.
type bitmapKind int

const (
	blockBits bitmapKind = iota
	inodeBits
	bitmapKinds
)

// bitmapFields says what a descriptor knows of each kind.
var bitmapFields = [bitmapKinds]struct {
	name           string
	place          address
	free, checksum halves
	uninitialised  groupFlags
}{
	blockBits: {"block bitmap", bgBlockBitmap, bgFreeBlocksCount, bgBlockBitmapCsum, groupBlockUninit},
	inodeBits: {"inode bitmap", bgInodeBitmap, bgFreeInodesCount, bgInodeBitmapCsum, groupInodeUninit},
}

// bitmapLength gives the bits that stand for something, and those that the checksum covers.
func (s *superblock) bitmapLength(kind bitmapKind, n groupNumber) (used int, summed uint32) {
	if kind == inodeBits {
		return int(s.inodesPerGroup), s.inodesPerGroup
	}
	return int(s.groupSpan(n).count()), s.blocksPerGroup
}

// readBitmap returns a bitmap that agrees with its descriptor, and makes it if the group has none yet.
func (e *editor) readBitmap(kind bitmapKind, g *group) (bitmap, error) {
	fields := &bitmapFields[kind]
	if has(g.flags, fields.uninitialised) {
		return e.initialiseBitmap(kind, g)
	}
	stored, err := e.block(fields.place.in(g.raw))
	if err != nil || e.checkedBitmaps[kind].isSet(int(g.number)) {
		return stored, err
	}
	if _, summed := e.super.bitmapLength(kind, g.number); e.super.checksums() && e.super.bitmapChecksum(stored, summed) != fields.checksum.in(g.raw) {
		return nil, g.number.damage(fields.name, wrongChecksum)
	}
	if err := e.checkFreeCount(kind, g, stored); err != nil {
		return nil, err
	}
	e.checkedBitmaps[kind].fill(true, int(g.number), int(g.number)+1)
	return stored, nil
}

// checkFreeCount is all that shows a damaged bitmap on a volume without checksums.
func (e *editor) checkFreeCount(kind bitmapKind, g *group, b bitmap) error {
	length, _ := e.super.bitmapLength(kind, g.number)
	if fields := &bitmapFields[kind]; b.countClear(length) != int(fields.free.in(g.raw)) {
		return g.number.damage(fields.name, "it disagrees with the group's free count")
	}
	return nil
}

func (e *editor) initialiseBitmap(kind bitmapKind, g *group) (bitmap, error) {
	fields := &bitmapFields[kind]
	block, err := e.editStructure(fields.place.in(g.raw))
	if err != nil {
		return nil, err
	}
	b := bitmap(block)
	length, summed := e.super.bitmapLength(kind, g.number)
	clear(b)
	b.fill(true, length, 8*len(b))
	if whole := e.super.groupSpan(g.number); kind == blockBits {
		for _, system := range e.zone.from(whole.start) {
			if system.start >= whole.end {
				break
			}
			b.fill(true, int(max(system.start, whole.start)-whole.start), int(min(system.end, whole.end)-whole.start))
		}
	}
	if err := e.checkFreeCount(kind, g, b); err != nil {
		return nil, err
	}
	return b, e.editGroup(g.number, func(raw []byte) {
		bgFlags.put(raw, bgFlags.in(raw)&^uint16(fields.uninitialised))
		if e.super.checksums() {
			fields.checksum.put(raw, e.super.bitmapChecksum(b, summed))
		}
	})
}

// mark takes or frees some of a group's blocks or inodes, and keeps every count and checksum in step.
func (e *editor) mark(kind bitmapKind, n groupNumber, inUse bool, first, end int) error {
	fields := &bitmapFields[kind]
	g, err := e.group(n)
	if err != nil {
		return err
	}
	b, err := e.readBitmap(kind, &g)
	if err != nil {
		return err
	}
	if b.next(inUse, first, end) != end {
		return n.damage(fields.name, "it marks as free what a file still has, or two files share that")
	}
	if b, err = e.editStructure(fields.place.in(g.raw)); err != nil {
		return err
	}
	b.fill(inUse, first, end)
	freed := end - first
	if inUse {
		freed = -freed
	}
	err = e.editGroup(n, func(raw []byte) {
		if fields.free.add(raw, freed); e.super.checksums() {
			_, summed := e.super.bitmapLength(kind, n)
			fields.checksum.put(raw, e.super.bitmapChecksum(b, summed))
		}
	})
	if err != nil {
		return err
	}
	return e.editSuperblock(func(raw []byte) {
		if kind == inodeBits {
			sFreeInodesCount.put(raw, sFreeInodesCount.in(raw)+uint32(freed))
		} else {
			e.super.putFreeBlocks(raw, e.super.freeBlocksIn(raw)+blockNumber(freed))
		}
	})
}
