package hfsplus

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/volume"
)

// The layout is TN1150's "Journal". The flags, sequence numbers and block checksums are later additions, in
// Apple's hfs_journal.h.
const (
	journalName = "the journal"

	journalInFS     = 1
	journalNeedInit = 4

	journalMagic    = 0x4A4E4C78
	oldJournalMagic = 0x4A484452
	journalEndian   = 0x12345678
	// maxJournalSize is twice what macOS makes at most.
	maxJournalSize = 1 << 30
	// maxJournalPiece bounds one block, and one list of them.
	maxJournalPiece = 16 << 20

	journalHeaderSize, journalChecksumAt = 44, 36
	// A list's checksum covers its header and the first entry, which describes no block.
	blockListHeaderSize, blockListChecksumAt = 32, 8
	blockInfoSize                            = 16

	listHasChecksums = 1
	listIsFirst      = 2
	killedBlock      = -1
)

type journalInfoBlock struct {
	Flags        uint32
	_            [32]byte
	Offset, Size int64
}

// journalHeader and what follows it are in the byte order of the Mac that wrote them.
type journalHeader struct {
	Magic, Endian    uint32
	Start, End, Size int64
	BlockListSize    int32
	Checksum         uint32
	HeaderSize       int32
}

type blockListHeader struct {
	MaxBlocks, NumBlocks uint16
	BytesUsed            int32
	Checksum, Flags      uint32
	// Next is not zero if the transaction goes on in another list.
	Next     uint64
	_        uint32
	Sequence uint32
}

type blockInfo struct {
	Number   int64
	Size     int32
	Checksum uint32
}

// journal is one replay. Its positions count the bytes of the ring from Start, and do not wrap.
type journal struct {
	journalHeader
	region *disk.Region
	order  binary.ByteOrder
	offset int64

	// newest maps sectors to their copies, for whole transactions. pending has those of the last one.
	newest  map[int64]int64
	pending []replayedSector
}

// replayJournal fails only if the image cannot be read. Damage ends the replay, with a warning.
func (v *fileSystem) replayJournal() error {
	if v.header.Attributes&volumeJournaled == 0 {
		return nil
	}
	// A driver that knows no journal has made it stale (TN1150, "Replaying the Journal").
	switch v.header.lastMountedBy() {
	case mountedByMacOS8, mountedByMacOSX, mountedByLinux:
		return nil
	}
	j := journal{region: v.region, newest: map[int64]int64{}}
	var info journalInfoBlock
	err := v.decode(v.start+int64(v.header.JournalInfoBlock)*v.blockSize, be, &info)
	switch {
	case err != nil, info.Flags&journalNeedInit != 0:
	case info.Flags&journalInFS == 0:
		if v.header.Attributes&volumeUnmounted == 0 {
			v.warn(volume.NeedsRecovery, "its journal is on another device, so its latest changes may be missing")
		}
	default:
		if err = j.open(v.start+info.Offset, info.Size); err == nil {
			err = j.replay()
		}
	}
	for _, home := range slices.Sorted(maps.Keys(j.newest)) {
		v.replayed = append(v.replayed, replayedSector{home, j.newest[home]})
	}
	switch {
	case damage.IsOrMissing(err):
		v.warn(volume.NeedsRecovery, "its journal cannot be replayed in full, so its latest changes may be missing ("+err.Error()+")")
		return nil
	case len(v.replayed) > 0:
		v.warn(volume.NeedsRecovery, "its journal holds changes, which are replayed in memory only")
	}
	return err
}

func (j *journal) open(offset, size int64) error {
	raw := make([]byte, journalHeaderSize)
	if _, err := j.region.ReadAt(raw, offset); err != nil {
		return err
	}
	j.offset, j.order = offset, be
	if be.Uint32(raw[4:]) != journalEndian {
		j.order = binary.LittleEndian
	}
	_, _ = binary.Decode(raw, j.order, &j.journalHeader)
	clear(raw[journalChecksumAt:][:4])
	first := int64(j.HeaderSize)
	switch {
	case j.Endian != journalEndian, j.Magic != journalMagic && j.Magic != oldJournalMagic:
		return damaged(journalName, "it has no signature")
	case j.Magic == journalMagic && j.Checksum != journalChecksum(raw):
		return damaged(journalName, "its header has a wrong checksum")
	case first < sectorSize, j.Size <= first, j.Size > min(size, maxJournalSize),
		min(j.Start, j.End) < first, max(j.Start, j.End) > j.Size, (first|j.Size|j.Start|int64(j.BlockListSize))%sectorSize != 0,
		j.BlockListSize < sectorSize, j.BlockListSize > maxJournalPiece:
		return damaged(journalName, "its header has impossible sizes")
	}
	return nil
}

func journalChecksum(data []byte) (sum uint32) {
	for _, b := range data {
		sum = sum<<8 ^ (sum + uint32(b))
	}
	return ^sum
}

func (j *journal) ringSize() int64 { return j.Size - int64(j.HeaderSize) }

// locate gives the region's offset for a position, and how much follows before the ring wraps.
func (j *journal) locate(at int64) (offset, length int64) {
	within := (j.Start - int64(j.HeaderSize) + at) % j.ringSize()
	return j.offset + int64(j.HeaderSize) + within, j.ringSize() - within
}

func (j *journal) read(at int64, size int) ([]byte, error) {
	data := make([]byte, size)
	for rest := data; len(rest) > 0; {
		offset, length := j.locate(at)
		n, err := j.region.ReadAt(rest[:min(length, int64(len(rest)))], offset)
		if err != nil {
			return nil, err
		}
		rest, at = rest[n:], at+int64(n)
	}
	return data, nil
}

// replay goes on past End while the sequence numbers do, as macOS does: the header is written last.
func (j *journal) replay() error {
	end := (j.End - j.Start + j.ringSize()) % j.ringSize()
	var last blockListHeader
	for at := int64(0); at < end || last.Sequence != 0 && at < j.ringSize(); at += int64(last.BytesUsed) {
		list, blocks, err := j.readList(at, last.Sequence, at >= end)
		continues := last.Next != 0
		if err == nil && list.Flags != 0 {
			continues = list.Flags&listIsFirst == 0
		}
		if !continues {
			j.commit()
		}
		if err == nil {
			err = j.addBlocks(at, list, blocks)
		}
		if at >= end && damage.Is(err) {
			return nil
		} else if err != nil {
			return err
		}
		last = list
	}
	j.commit()
	return nil
}

func (j *journal) commit() {
	for _, sector := range j.pending {
		j.newest[sector.home] = sector.copy
	}
	j.pending = j.pending[:0]
}

func (j *journal) readList(at int64, lastSequence uint32, pastEnd bool) (list blockListHeader, blocks []blockInfo, err error) {
	raw, err := j.read(at, int(j.BlockListSize))
	if err != nil {
		return list, nil, err
	}
	_, _ = binary.Decode(raw, j.order, &list)
	clear(raw[blockListChecksumAt:][:4])
	switch numbered := lastSequence != 0 && list.Sequence != 0; {
	case list.Checksum != journalChecksum(raw[:blockListHeaderSize]):
		return list, nil, damaged(journalName, "a block list has a wrong checksum")
	case numbered && list.Sequence-lastSequence > 1, pastEnd && !numbered:
		return list, nil, damaged(journalName, "its transactions are out of order")
	case list.NumBlocks == 0, (int(list.NumBlocks)+1)*blockInfoSize > len(raw),
		list.BytesUsed < j.BlockListSize, list.BytesUsed%sectorSize != 0, at+int64(list.BytesUsed) > j.ringSize():
		return list, nil, damaged(journalName, "a block list has impossible sizes")
	}
	blocks = make([]blockInfo, list.NumBlocks-1)
	_, err = binary.Decode(raw[blockListHeaderSize:], j.order, blocks)
	return list, blocks, err
}

func (j *journal) addBlocks(at int64, list blockListHeader, blocks []blockInfo) error {
	end, unit := at+int64(list.BytesUsed), int64(j.HeaderSize)
	at += int64(j.BlockListSize)
	for _, block := range blocks {
		from, size := at, int64(block.Size)
		if at += size; size < 0 || size > maxJournalPiece || size%sectorSize != 0 || at > end ||
			block.Number < killedBlock || block.Number > math.MaxInt64/2/unit {
			return damaged(journalName, "a block has an impossible place or size")
		}
		if block.Number == killedBlock {
			continue
		}
		if list.Flags&listHasChecksums != 0 && block.Checksum != 0 {
			data, err := j.read(from, int(size))
			if err != nil {
				return err
			}
			if journalChecksum(data) != block.Checksum {
				return damaged(journalName, "a block has a wrong checksum")
			}
		}
		// Numbers count from the start of the device, even inside a wrapper.
		for within := int64(0); within < size; within += sectorSize {
			offset, _ := j.locate(from + within)
			j.pending = append(j.pending, replayedSector{block.Number*unit + within, offset})
		}
	}
	return nil
}
