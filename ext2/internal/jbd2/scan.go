package jbd2

import "slices"

// maxRecords bounds the memory of a scan. It covers a full journal of 8 GiB in blocks of 4 KiB.
const maxRecords = 1 << 21

// scan walks the log once. Each transaction takes effect when its commit block is reached.
type scan struct {
	*Journal
	result *Replay
	// at is the next block, and left how many the ring has before it meets its start again.
	at   uint32
	left int64
	// committed is the time of the last transaction.
	committed uint64
	open      transaction
	spare     []byte
}

type transaction struct {
	copies  []blockCopy
	revoked []uint64
	// sum is the checksum of version 1.
	sum uint32
	// flawed is whether a block was not sound. That is damage only if the transaction was committed.
	flawed bool
}

func newScan(r *Replay) *scan {
	j := r.journal
	return &scan{
		Journal: j, result: r, at: sStart.in(j.super), left: int64(j.end - j.first),
		open: transaction{sum: checksumStart}, spare: make([]byte, j.blockSize),
	}
}

func (s *scan) advance() (place uint32) {
	place, s.at, s.left = s.at, s.at+1, s.left-1
	if s.at == s.end {
		s.at = s.first
	}
	return place
}

func (s *scan) run() error {
	block := make([]byte, s.blockSize)
	for more := true; more && s.left > 0; {
		if err := s.read(block, s.advance()); err != nil {
			return err
		}
		if hMagic.in(block) != magic || hSequence.in(block) != s.result.next {
			break
		}
		switch hBlockType.in(block) {
		case typeDescriptor:
			if err := s.describe(block); err != nil {
				return err
			}
		case typeRevoke:
			s.revoke(block)
		case typeCommit:
			more = s.commit(block)
		default:
			more = false
		}
		if max(len(s.result.copies)+len(s.open.copies), len(s.open.revoked)) > maxRecords {
			s.result.Damage, more = damage("it names more than %d blocks", maxRecords), false
		}
	}
	return nil
}

// body checks the checksum that ends a descriptor or revoke block, and cuts it off.
func (s *scan) body(block []byte) []byte {
	if !s.checksums() {
		return block
	}
	tail := be32(len(block) - wordSize)
	if checksumAround(s.seed, block, tail) != tail.in(block) {
		s.open.flawed = true
	}
	return block[:tail]
}

func (j *Journal) tagSize() int {
	if j.has(incompatChecksumV3) {
		return tag3Size
	}
	size := tagSize
	if j.has(incompatChecksumV2) {
		// Version 2 counts its checksum twice, which is why version 3 exists.
		size += 2
	}
	if j.has(incompat64Bit) {
		size += wordSize
	}
	return size
}

// describe notes the copies that follow a descriptor, and steps over them.
func (s *scan) describe(block []byte) error {
	if s.summed {
		s.open.sum = crc32BigEndian(s.open.sum, block)
	}
	body, size := s.body(block), s.tagSize()
	for at := headerSize; at+size <= len(body) && s.left > 0; at += size {
		tag := body[at:]
		flags := tFlags.in(tag)
		c := blockCopy{uint64(tBlockNr.in(tag)), s.advance(), s.result.next, uint32(tChecksum.in(tag)), flags&flagEscape != 0}
		if s.has(incompat64Bit) {
			c.target |= uint64(tBlockNrHigh.in(tag)) << 32
		}
		if s.has(incompatChecksumV3) {
			c.checksum = t3Checksum.in(tag)
		}
		if s.open.copies = append(s.open.copies, c); s.summed {
			if err := s.read(s.spare, c.place); err != nil {
				return err
			}
			s.open.sum = crc32BigEndian(s.open.sum, s.spare)
		}
		if flags&flagLastTag != 0 {
			break
		}
		if flags&flagSameUUID == 0 {
			at += uuidSize
		}
	}
	return nil
}

func (s *scan) revoke(block []byte) {
	body, end := s.body(block), int64(rCount.in(block))
	if end > int64(len(body)) || end < revokeHeaderSize {
		s.open.flawed = true
		return
	}
	wide := s.has(incompat64Bit)
	for rest := body[revokeHeaderSize:end]; ; {
		switch {
		case wide && len(rest) >= 2*wordSize:
			s.open.revoked, rest = append(s.open.revoked, be64(0).in(rest)), rest[2*wordSize:]
		case !wide && len(rest) >= wordSize:
			s.open.revoked, rest = append(s.open.revoked, uint64(be32(0).in(rest))), rest[wordSize:]
		default:
			return
		}
	}
}

// commit ends a transaction, and reports whether another may follow.
func (s *scan) commit(block []byte) bool {
	time, sound := hCommitSec.in(block), s.commitMatches(block)
	if s.open.flawed || !sound {
		// A transaction that is older than the one before it is left from an earlier journal. An
		// asynchronous commit may reach the disk before the blocks that it vouches for.
		if time >= s.committed && (s.open.flawed || !s.has(incompatAsyncCommit)) {
			s.result.Damage = damage("its transaction %d is not sound", s.result.next)
		}
		return false
	}
	for _, c := range s.open.copies {
		s.result.copies[c.target] = c
	}
	// A revocation also covers the copies in its own transaction.
	for _, target := range s.open.revoked {
		delete(s.result.copies, target)
	}
	s.open = transaction{copies: s.open.copies[:0], revoked: s.open.revoked[:0], sum: checksumStart}
	s.committed = time
	s.result.next++
	return true
}

func (s *scan) commitMatches(block []byte) bool {
	stored := hChecksum.in(block)
	switch kind, size := hChecksumType.in(block), hChecksumSize.in(block); {
	case s.checksums():
		// Only the header matters, so a block whose later sectors never arrived is good enough.
		whole := slices.Concat(block[:commitHeaderSize], make([]byte, len(block)-commitHeaderSize))
		return checksumAround(s.seed, block, hChecksum) == stored || checksumAround(s.seed, whole, hChecksum) == stored
	case s.summed && (kind != 0 || size != 0 || stored != 0):
		return kind == checksumCRC32 && size == wordSize && stored == s.open.sum
	}
	return true
}
