package ext2

import "fmt"

// hasOrphans reports whether another system may have left files half deleted or half truncated.
func (s *superblock) hasOrphans() bool {
	return sLastOrphan.in(s.raw) != 0 || has(s.roCompat, roOrphanPresent) || has(superState(sState.in(s.raw)), stateOrphans)
}

// queueOrphan moves one inode from the orphan list or file to our own note, or finds that none is left.
func (e *editor) queueOrphan() error {
	raw, err := e.liveSuperblock()
	if err != nil {
		return err
	}
	n := inodeNumber(sLastOrphan.in(raw))
	listed := n != 0
	if !listed {
		if n, err = e.takeFromOrphanFile(); err != nil {
			return err
		}
	}
	if n == 0 {
		e.orphans = false
		return e.editSuperblock(func(raw []byte) {
			sState.put(raw, sState.in(raw)&^uint16(stateOrphans))
			sFeatureROCompat.put(raw, sFeatureROCompat.in(raw)&^uint32(roOrphanPresent))
		})
	}
	d, err := e.editOrphan(n)
	if err == nil && listed {
		err = e.editSuperblock(func(raw []byte) { sLastOrphan.put(raw, iDtime.in(d.inode.raw)) })
	}
	if err != nil {
		return err
	}
	// This also ends a list that loops.
	iDtime.put(d.inode.raw, 0)
	return e.setPending(n, true)
}

// takeFromOrphanFile returns zero if the file is empty.
func (e *editor) takeFromOrphanFile() (inodeNumber, error) {
	s := &e.super
	if !has(s.compat, compatOrphanFile) {
		return 0, nil
	}
	file, err := e.systemFile(inodeNumber(sOrphanFileInum.in(s.raw)))
	if err != nil {
		return 0, err
	}
	for ; e.orphanBlock < fileBlock(file.inode.size>>s.blockShift); e.orphanBlock++ {
		found, err := file.find(e.orphanBlock, 1)
		if err != nil {
			return 0, err
		}
		if n, err := e.takeFromOrphanBlock(&file, found.start); n != 0 || err != nil {
			return n, err
		}
	}
	return 0, nil
}

func (e *editor) takeFromOrphanBlock(file *blockMap, place blockNumber) (inodeNumber, error) {
	block, err := file.follow(place)
	if err != nil {
		return 0, err
	}
	end, summed := len(block)-orphanTailSize, e.super.checksums()
	checksum := func() uint32 { return uint32(file.inode.seed.Uint64(uint64(place)).Bytes(block[:end])) }
	if obMagic.in(block[end:]) != orphanMagic || summed && checksum() != obChecksum.in(block[end:]) {
		return 0, file.inode.number.damageIn(fmt.Sprintf("orphan block %d", e.orphanBlock), "wrong magic number or checksum")
	}
	for i := range end / wordSize {
		if n := inodeNumber(word(block, i)); n != 0 {
			if block, err = e.editStructure(place); err != nil {
				return 0, err
			}
			if putWord(block, i, 0); summed {
				obChecksum.put(block[end:], checksum())
			}
			return n, nil
		}
	}
	return 0, nil
}
