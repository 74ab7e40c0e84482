package appletest

import (
	"bytes"
	"encoding/binary"
)

// JournalSize is the size of the journal that [Journal.Build] makes.
const JournalSize = 128 << 10

// Journal holds transactions that have not been replayed.
type Journal struct {
	Order binary.ByteOrder
	// Start is where the first is, in bytes from the journal's header.
	Start int
	// Transactions each have blocks, by the number of their first sector on the device.
	Transactions [][]JournalBlock
	// Unannounced counts the last transactions, which the header does not include yet.
	Unannounced int
}

// JournalBlock is the new contents of some sectors. Sector -1 is a block that was withdrawn.
type JournalBlock struct {
	Sector int64
	Data   []byte
}

func journalChecksum(data []byte) uint32 {
	sum := uint32(0)
	for _, b := range data {
		sum = (sum << 8) ^ (sum + uint32(b))
	}
	return ^sum
}

// Build returns the contents of the file ".journal".
func (j Journal) Build() []byte {
	const headerSize, listSize, checksummedFirst = 512, 4096, 3
	journal, at, end := bytes.Repeat([]byte{0x5A}, JournalSize), j.Start, j.Start
	for i, blocks := range j.Transactions {
		var infos, data []byte
		for _, b := range blocks {
			infos, data = pack(j.Order, infos, b.Sector, uint32(len(b.Data)), journalChecksum(b.Data)), append(data, b.Data...)
		}
		list := pack(j.Order, []uint16{listSize/16 - 1, uint16(len(blocks) + 1)},
			[]uint32{uint32(listSize + len(data)), 0, checksummedFirst, 0, 0, 0, uint32(70 + i)}, infos)
		j.Order.PutUint32(list[8:], journalChecksum(list[:32]))
		for _, b := range append(padded(list, listSize), data...) {
			if journal[at], at = b, at+1; at == JournalSize {
				at = headerSize
			}
		}
		if i < len(j.Transactions)-j.Unannounced {
			end = at
		}
	}
	header := pack(j.Order, []uint32{0x4A4E4C78, 0x12345678}, []int64{int64(j.Start), int64(end), JournalSize}, []uint32{listSize, 0, headerSize})
	j.Order.PutUint32(header[36:], journalChecksum(header))
	copy(journal, padded(header, headerSize))
	return journal
}

// AddJournal adds the two files of a journal. They must be a volume's first, and it must not be fragmented.
func (h *HFSPlus) AddJournal() {
	h.Add(Item{Parent: Root, Name: ".journal_info_block", Mode: 0o100000, Data: padded(pack(be, uint32(1), zeros(32),
		int64(h.journalOffset()), int64(JournalSize)), h.BlockSize)})
	h.Add(Item{Parent: Root, Name: ".journal", Mode: 0o100000, Data: zeros(JournalSize)})
}

func (h *HFSPlus) journalOffset() int { return len(padded(zeros(1536), h.BlockSize)) + h.BlockSize }

// PutJournal makes a built volume one that was in use when it stopped.
func (h *HFSPlus) PutJournal(volume, journal []byte) {
	const journaled = 1 << 13
	copy(volume[1024+4:], pack(be, uint32(journaled), []byte("HFSJ"), uint32(h.journalOffset()/h.BlockSize-1)))
	copy(volume[h.journalOffset():], journal)
}
