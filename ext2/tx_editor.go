package ext2

import (
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2/internal/crc"
	"github.com/imgnfs/imgnfs/volume"
)

// maxDirtyInodes is what a rename needs: two directories, the node, and the one that it replaces.
const maxDirtyInodes = 4

// editor makes the changes of one transaction. Between two of them every checksum is right. Within
// one, that holds for all but the dirty inodes.
type editor struct {
	*engine
	tx  *disk.Tx
	now time.Time
	how volume.Transaction

	dirtyInodes [maxDirtyInodes]dirtyInode
	dirtyCount  int
	usedPadding bool
}

// change runs one of the editor's operations.
func (e *editor) change(do func() error) error {
	err := e.loadSystemZone()
	if err == nil {
		err = do()
	}
	if err == nil {
		err = e.chargeQuotas()
	}
	e.finishInodes()
	// What reading could work around is no base for a change.
	if found := e.findings.first.Load(); found != nil {
		return found
	}
	return err
}

func (e *editor) finishInodes() {
	for i := range e.dirtyCount {
		e.dirtyInodes[i].setChecksum()
	}
	e.dirtyCount = 0
}

// editBlock returns a block that an inode points at, to change.
func (e *editor) editBlock(owner inodeNumber, n blockNumber) ([]byte, error) {
	if err := e.checkFileBlocks(owner, span{n, n + 1}); err != nil {
		return nil, err
	}
	return e.editStructure(n)
}

// editStructure is editBlock for a block that needs no check, such as one of the system zone.
func (e *editor) editStructure(n blockNumber) ([]byte, error) {
	return e.tx.Edit(e.super.bytes(n), e.super.blockSize)
}

// checkFileBlocks refuses blocks that no file can own.
func (e *editor) checkFileBlocks(owner inodeNumber, blocks span) error {
	switch {
	case !e.super.holds(blocks.start, blocks.count()):
		return owner.damage("it points outside the file system")
	case e.zone.overlaps(blocks):
		return owner.damage("it points at the file system's own structures")
	}
	return nil
}

func (e *editor) editSuperblock(change func(raw []byte)) error {
	raw, err := e.tx.Edit(superblockOffset, superblockSize)
	if err != nil {
		return err
	}
	if change(raw); e.super.checksums() {
		sChecksum.put(raw, uint32(crc.Start32.Bytes(raw[:sChecksum])))
	}
	return nil
}

func (e *editor) editGroup(n groupNumber, change func(raw []byte)) error {
	at, offset := e.super.descriptorPlace(n)
	block, err := e.editStructure(at)
	if err != nil {
		return err
	}
	raw := block[offset:][:e.super.descriptorSize]
	if change(raw); e.super.groupChecksums() {
		bgChecksum.put(raw, e.super.descriptorChecksum(n, raw))
	}
	return nil
}

// SetDirty uses the flag of ext2 on every volume: ext3's own would ask for a replay, and not a check.
func (e *editor) SetDirty(dirty bool) error {
	if dirty {
		// Space that was freed in the last burst of changes is used before any that never was.
		e.placement.small, e.placement.bulk = 0, 0
	}
	return e.editSuperblock(func(raw []byte) {
		state := superState(sState.in(raw)) | stateValid
		if dirty {
			state &^= stateValid
		}
		sState.put(raw, uint16(state))
		// e2fsck objects to a time in the future, and the clock that it reads lags by a tick.
		written := e.now.Unix() - 1
		sWtime.put(raw, uint32(written))
		sWtimeHi.put(raw, uint8(written>>32))
	})
}

func (s *superblock) freeBlocksIn(raw []byte) blockNumber {
	if has(s.incompat, incompat64Bit) {
		return address{sFreeBlocksCountLo, sFreeBlocksCountHi}.in(raw)
	}
	return blockNumber(sFreeBlocksCountLo.in(raw))
}

func (s *superblock) putFreeBlocks(raw []byte, free blockNumber) {
	if sFreeBlocksCountLo.put(raw, uint32(free)); has(s.incompat, incompat64Bit) {
		sFreeBlocksCountHi.put(raw, uint32(free>>32))
	}
}
