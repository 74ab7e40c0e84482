package jbd2

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
)

// Replay is what the committed transactions of a journal write. It is safe for concurrent use.
type Replay struct {
	// Targets are the blocks of the volume that change, in order.
	Targets []uint64
	// Damage, if set, says why some changes that were committed are missing.
	Damage error
	// FastCommit is whether the last changes are in a fast commit, which the replay leaves out.
	FastCommit bool

	journal *Journal
	copies  map[uint64]blockCopy
	// next is the first transaction that was not committed.
	next uint32
}

// blockCopy is a version of one of the volume's blocks in the log.
type blockCopy struct {
	target                    uint64
	place, sequence, checksum uint32
	escaped                   bool
}

// Replay scans the log. A block that allowed refuses is left out, as damage. It fails only as the
// file does.
func (j *Journal) Replay(allowed func(target uint64) bool) (*Replay, error) {
	r := &Replay{journal: j, copies: make(map[uint64]blockCopy), next: sSequence.in(j.super)}
	if j.Empty() {
		return r, nil
	}
	if err := newScan(r).run(); err != nil {
		return nil, err
	}
	// As in Linux, a copy that was revoked may be anything. So may one that a later copy replaces.
	block := make([]byte, j.blockSize)
	for _, c := range slices.SortedFunc(maps.Values(r.copies), func(a, b blockCopy) int { return cmp.Compare(a.place, b.place) }) {
		if !allowed(c.target) {
			r.Damage = cmp.Or(r.Damage, damage("it would overwrite block %d, which is out of bounds", c.target))
			continue
		}
		if j.checksums() {
			if err := j.read(block, c.place); err != nil {
				return nil, err
			}
			if j.copyChecksum(c.sequence, block) != c.checksum {
				r.Damage = cmp.Or(r.Damage, damage("its copy of block %d has a wrong checksum", c.target))
				continue
			}
		}
		r.Targets = append(r.Targets, c.target)
	}
	slices.Sort(r.Targets)
	if j.has(incompatFastCommit) && j.end+1 < sMaxLen.in(j.super) {
		if err := j.read(block, j.end+1); err != nil {
			return nil, err
		}
		r.FastCommit = binary.LittleEndian.Uint16(block) == fastTagHead && binary.LittleEndian.Uint32(block[fastHeadSequence:]) == r.next
	}
	return r, nil
}

// Read fills a block with the new contents of one of the targets.
func (r *Replay) Read(block []byte, target uint64) error {
	c := r.copies[target]
	err := r.journal.read(block, c.place)
	if c.escaped {
		hMagic.put(block, magic)
	}
	return err
}

// MarkDone changes the journal's first block to say that nothing is left to replay, and no error.
func (r *Replay) MarkDone(block []byte) {
	sStart.put(block, 0)
	sErrno.put(block, 0)
	// The number of the transaction that was cut off is not used again, as parts of it are in the log.
	sSequence.put(block, r.next+1)
	if r.journal.checksums() {
		sChecksum.put(block, checksumAround(checksumStart, block[:superblockSize], sChecksum))
	}
}
