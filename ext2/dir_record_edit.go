package ext2

import (
	"cmp"

	"github.com/imgnfs/imgnfs/ext2/internal/dirhash"
)

// entry is a name that is about to be stored.
type entry struct {
	name     []byte
	inode    inodeNumber
	fileType uint8
	// hash is set only in an indexed directory.
	hash dirhash.Hash
}

func (s *superblock) entryFor(name string, node *inode) entry {
	e := entry{name: []byte(name), inode: node.number}
	if has(s.incompat, incompatFiletype) {
		e.fileType = direntTypes[iMode.in(node.raw)>>modeTypeShift]
	}
	return e
}

func recordSize(nameLength int) int {
	return (direntHeaderSize + nameLength + wordSize - 1) &^ (wordSize - 1)
}

func (e *entry) size() int { return recordSize(len(e.name)) }

// encode makes a record of the whole of raw.
func (e *entry) encode(raw []byte) {
	clear(raw[:e.size()])
	deInode.put(raw, uint32(e.inode))
	putRecordLength(raw, len(raw))
	deNameLen.put(raw, uint8(len(e.name)))
	deFileType.put(raw, e.fileType)
	copy(raw[direntHeaderSize:], e.name)
}

func putRecordLength(raw []byte, length int) {
	deRecLen.put(raw, uint16(min(length, wholeBlockRecLen)))
}

// leafRoom is how much of a block its records share.
func (s *superblock) leafRoom() int {
	if s.checksums() {
		return s.blockSize - leafTailSize
	}
	return s.blockSize
}

// gap is unused room in a block.
type gap struct {
	start, end int
	// previous is the offset of the record in use before it. There is none if the gap starts at zero.
	previous int
}

func (g gap) size() int { return g.end - g.start }

// widestGap is the best place in a block for a new name.
func (d *directory) widestGap(at fileBlock) (widest gap, err error) {
	var current gap
	endAt := func(offset int) {
		if current.end = offset; current.size() > widest.size() {
			widest = current
		}
	}
	err = d.eachRecord(at, func(r record) bool {
		endAt(r.offset)
		current = gap{start: r.offset + recordSize(len(r.name)), previous: r.offset}
		return true
	})
	end := d.volume.super.leafRoom()
	if err == nil && d.inline() {
		var records []byte
		records, err = d.records(at)
		end = len(records)
	}
	endAt(end)
	return widest, err
}

// editAt changes one of the directory's blocks, which the caller has read and so verified.
func (d *dirtyInode) editAt(at fileBlock, change func(block []byte)) error {
	if d.inline() {
		return d.editInline(at, change)
	}
	n, err := d.place(at)
	if err != nil {
		return err
	}
	block, err := d.e.editBlock(d.inode.number, n)
	if err == nil {
		change(block)
	}
	return err
}

func (d *dirtyInode) setLeafChecksum(block []byte) {
	if s := &d.e.super; s.checksums() && !d.inline() {
		tail := block[s.leafRoom():]
		(&entry{fileType: leafTailFileType}).encode(tail)
		detChecksum.put(tail, uint32(d.inode.seed.Bytes(block[:s.leafRoom()])))
	}
}

// packLeaf makes a block hold just these entries, which must not be part of it.
func (d *dirtyInode) packLeaf(block []byte, entries []entry) {
	clear(block)
	rest := block[:d.e.super.leafRoom()]
	putRecordLength(rest, len(rest))
	for i := range entries {
		length := entries[i].size()
		if i == len(entries)-1 {
			length = len(rest)
		}
		entries[i].encode(rest[:length])
		rest = rest[length:]
	}
	d.setLeafChecksum(block)
}

// fillGap stores an entry in a block, if there is room for it between the others.
func (d *dirtyInode) fillGap(at fileBlock, e *entry) (stored bool, err error) {
	room, err := d.widestGap(at)
	if err != nil || room.size() < e.size() {
		return false, err
	}
	return true, d.editAt(at, func(block []byte) {
		if room.start > 0 {
			putRecordLength(block[room.previous:], room.start-room.previous)
		}
		e.encode(block[room.start:room.end])
		d.setLeafChecksum(block)
	})
}

// editRecord changes the record of a name. The one in use before it is at previous, if that differs.
func (d *dirtyInode) editRecord(at fileBlock, name string, change func(block []byte, offset, previous int)) error {
	offset, previous := -1, -1
	err := d.eachRecord(at, func(r record) bool {
		if string(r.name) == name {
			offset = r.offset
		}
		if offset < 0 || previous < 0 {
			previous = r.offset
		}
		return offset < 0
	})
	if err != nil || offset < 0 {
		return cmp.Or(err, d.damageAt(at, "a name has gone from it"))
	}
	if at > 0 || !d.indexed() {
		return d.editAt(at, func(block []byte) {
			change(block, offset, previous)
			d.setLeafChecksum(block)
		})
	}
	if err := d.checkIndexRoot(); err != nil {
		return err
	}
	return d.editAt(0, func(block []byte) {
		change(block, offset, previous)
		d.setIndexChecksum(block, dxRootEntries)
	})
}

// removeName moves no other record, since their places may be cookies.
func (d *dirtyInode) removeName(at fileBlock, name string) error {
	err := d.editRecord(at, name, func(block []byte, offset, previous int) {
		end := offset + recordLength(block[offset:], len(block))
		clear(block[offset:][:recordSize(len(name))])
		putRecordLength(block[previous:], end-previous)
	})
	if err != nil {
		return err
	}
	return d.updateNameTable(at, name, false)
}

// setEntryInode gives a name to another inode.
func (d *dirtyInode) setEntryInode(at fileBlock, name string, node *inode) error {
	e := d.e.super.entryFor(name, node)
	return d.editRecord(at, name, func(block []byte, offset, _ int) {
		deInode.put(block[offset:], uint32(e.inode))
		deFileType.put(block[offset:], e.fileType)
	})
}
