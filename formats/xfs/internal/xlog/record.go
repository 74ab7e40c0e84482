package xlog

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
)

var be = binary.BigEndian

const (
	blockSize   = layout.BasicBlock
	recordMagic = 0xFEEDBABE
	// Each basic block of a record has the cycle in place of its first word. One header block keeps those words
	// for this many.
	blocksPerHeader = 64
	maxRecordSize   = 256 << 10
	maxRecordBlocks = maxRecordSize/blockSize + maxRecordSize/blockSize/blocksPerHeader

	checksumAt, savedWordsAt = 32, 44
	// The checksum covers the header as the writer's compiler padded it.
	headerSize, headerSizeI386, extraHeaderSize = 328, 324, 260

	formatLinuxLittleEndian = 1
)

// recordHeader is struct xlog_rec_header.
type recordHeader struct {
	Magic, Cycle, Version, Length uint32
	LSN, Tail                     layout.LSN
	Checksum                      [4]byte
	_                             uint32
	Operations                    uint32
	_                             [blocksPerHeader]uint32
	Format                        uint32
	UUID                          layout.UUID
	BufferSize                    uint32
}

// position counts basic blocks from the start of cycle zero, so it does not wrap.
type position int64

// ring is the log's place on the disk.
type ring struct {
	region *disk.Region
	super  *layout.Superblock
	offset int64
	blocks position
}

type record struct {
	recordHeader
	at position
}

func damaged(problem string) error {
	return &volume.CorruptError{Structure: "the log", Problem: problem}
}

func (r *ring) damagedAt(at position, problem string) error {
	return damaged(fmt.Sprintf("the record at block %d %s", at%r.blocks, problem))
}

func (r *ring) cycleAt(at position) uint32 { return uint32(at / r.blocks) }

func (r *ring) positionOf(lsn layout.LSN) position {
	return position(lsn>>32)*r.blocks + position(uint32(lsn))
}

func (r *ring) read(at, count position) ([]byte, error) {
	data := make([]byte, count*blockSize)
	for rest := data; len(rest) > 0; {
		within := at % r.blocks
		part := rest[:min(int64(len(rest)), int64(r.blocks-within)*blockSize)]
		if _, err := r.region.ReadAt(part, r.offset+int64(within)*blockSize); err != nil {
			return nil, err
		}
		rest, at = rest[len(part):], at+position(len(part)/blockSize)
	}
	return data, nil
}

// cycleOf says in which pass over the ring a basic block was written.
func cycleOf(block []byte) uint32 {
	if be.Uint32(block) == recordMagic {
		return be.Uint32(block[4:])
	}
	return be.Uint32(block)
}

// decodeHeader fails unless a block starts a record that was written at this position.
func (r *ring) decodeHeader(block []byte, at position) (record, bool) {
	rec := record{at: at}
	if be.Uint32(block) != recordMagic {
		return rec, false
	}
	_, _ = binary.Decode(block, be, &rec.recordHeader)
	return rec, r.positionOf(rec.LSN) == at && rec.Length > 0 && rec.Length <= maxRecordSize && rec.BufferSize <= maxRecordSize
}

func (rec *record) headerBlocks() position {
	if rec.Version&2 == 0 {
		return 1
	}
	return max(1, ceiling(rec.BufferSize, blocksPerHeader*blockSize))
}

func (rec *record) end() position {
	return rec.at + rec.headerBlocks() + ceiling(rec.Length, blockSize)
}

func ceiling(n, unit uint32) position { return position((n + unit - 1) / unit) }

// order is that of the machine which wrote the record's items.
func (rec *record) order() binary.ByteOrder {
	if rec.Format == formatLinuxLittleEndian {
		return binary.LittleEndian
	}
	return be
}

// readRecord checks the record at a position, and returns its operations as they were before the cycle was stamped.
func (r *ring) readRecord(at position) (record, []byte, error) {
	raw, err := r.read(at, 1)
	if err != nil {
		return record{}, nil, err
	}
	rec, ok := r.decodeHeader(raw, at)
	headers := int(rec.headerBlocks())
	switch {
	case !ok, int(rec.Length) > headers*blocksPerHeader*blockSize:
		return rec, nil, r.damagedAt(at, "has no valid header")
	case rec.UUID != r.super.UUID:
		return rec, nil, r.damagedAt(at, "belongs to another volume")
	}
	if raw, err = r.read(at, rec.end()-at); err != nil {
		return rec, nil, err
	}
	body := raw[headers*blockSize:]
	if !rec.isIntact(raw, body[:rec.Length]) {
		return rec, nil, r.damagedAt(at, "has a wrong checksum")
	}
	for i := range len(body) / blockSize {
		saved := raw[savedWordsAt:]
		if i >= blocksPerHeader {
			saved = raw[i/blocksPerHeader*blockSize+4:]
		}
		copy(body[i*blockSize:][:4], saved[i%blocksPerHeader*4:])
	}
	return rec, body[:rec.Length], nil
}

// isIntact passes a record without a checksum, as xfsprogs and old kernels write them.
func (rec *record) isIntact(raw, body []byte) bool {
	want := binary.LittleEndian.Uint32(rec.Checksum[:])
	if want == 0 {
		return true
	}
	// Old kernels summed all the header blocks, and not only those in use.
	for _, headers := range []position{ceiling(rec.Length, blocksPerHeader*blockSize), rec.headerBlocks()} {
		for _, size := range []int{headerSize, headerSizeI386} {
			sum := layout.Checksum(raw[:size], checksumAt)
			for i := position(1); i < headers; i++ {
				sum = crc32.Update(sum, layout.Castagnoli, raw[i*blockSize:][:extraHeaderSize])
			}
			if crc32.Update(sum, layout.Castagnoli, body) == want {
				return true
			}
		}
	}
	return false
}
