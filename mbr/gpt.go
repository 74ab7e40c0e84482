package mbr

import (
	"errors"
	"hash/crc32"
	"math"
	"slices"
	"unicode/utf16"

	"github.com/imgnfs/imgnfs/disk"
)

// maxEntriesSize bounds the entry array, at 64 times its usual size.
const maxEntriesSize = 1 << 20

// gptCopy is the primary or the backup GPT, as far as it could be read.
type gptCopy struct {
	header  *gptHeader // set if the header is sound, even if the entries are not
	entries []byte
	err     error
}

// readGPTOfImage tries each sector size. A sound primary of either usual size beats a backup, which an
// earlier table could have left behind.
func readGPTOfImage(device disk.Device, guard mbrEntry) (*Table, error) {
	likely, other := sectors{device, smallSector}, sectors{device, largeSector}
	small, large := readCopy(likely, primaryLBA), readCopy(other, primaryLBA)
	if small.err != nil && (large.err == nil || errors.Is(small.err, errNoSignature) && large.header != nil) {
		likely, other = other, likely
	}
	table, err := readGPT(likely, guard)
	if err == nil {
		return table, nil
	}
	for _, size := range append([]int64{other.size}, rareSectors...) {
		if table, otherErr := readGPT(sectors{device, size}, guard); otherErr == nil {
			return table, nil
		}
	}
	return nil, err
}

func readGPT(s sectors, guard mbrEntry) (*Table, error) {
	table := &Table{Scheme: GPT, SectorSize: int(s.size)}
	primary := readCopy(s, primaryLBA)
	backup := findBackup(s, primary, guard)
	chosen := primary
	switch {
	case primary.err != nil && backup.err != nil:
		return nil, &GPTError{Primary: primary.err, Backup: backup.err}
	case primary.err != nil:
		table.warn("the primary GPT is unusable (%v), so its backup is used", primary.err)
		chosen = backup
	case backup.err != nil:
		table.warn("the backup GPT is unusable (%v)", backup.err)
	case !slices.Equal(primary.entries, backup.entries):
		table.warn("the backup GPT differs from the primary, which is used")
	}
	if err := table.addEntries(s, chosen); err != nil {
		return nil, err
	}
	own := []disk.Range{s.place(0, s.size)}
	for _, c := range []gptCopy{primary, backup} {
		if c.err == nil {
			own = append(own, s.place(c.header.MyLBA, s.size), s.place(c.header.PartitionEntryLBA, int64(len(c.entries))))
		}
	}
	table.markOverlaps(own)
	return table, nil
}

func findBackup(s sectors, primary gptCopy, guard mbrEntry) gptCopy {
	if primary.header != nil && primary.header.AlternateLBA != primaryLBA {
		return readCopy(s, primary.header.AlternateLBA)
	}
	backup := readCopy(s, s.count()-1)
	if backup.err != nil {
		// On an image copied to a larger card, the protective entry still ends where the image did.
		covered := guard.from(0)
		if earlier := readCopy(s, covered.start+covered.count-1); earlier.err == nil {
			return earlier
		}
	}
	return backup
}

func readCopy(s sectors, at lba) (c gptCopy) {
	if c.header, c.err = readHeader(s, at); c.err == nil {
		c.entries, c.err = readEntries(s, c.header)
	}
	return c
}

func readHeader(s sectors, at lba) (*gptHeader, error) {
	sector, err := s.read(at, int(s.size))
	if err != nil {
		return nil, err
	}
	h := new(gptHeader)
	if err := decode(sector, h); err != nil {
		return nil, err
	}
	// The checksum is taken with its own field zero.
	clear(sector[headerCRCOffset:][:crc32.Size])
	switch {
	case string(h.Signature[:]) != gptSignature:
		return nil, errNoSignature
	case h.HeaderSize < gptHeaderSize || int64(h.HeaderSize) > s.size:
		return nil, errHeaderSize
	case crc32.ChecksumIEEE(sector[:h.HeaderSize]) != h.HeaderCRC32:
		return nil, errHeaderChecksum
	case h.MyLBA != at:
		return nil, errMisplaced
	}
	return h, nil
}

func readEntries(s sectors, h *gptHeader) ([]byte, error) {
	size := uint64(h.NumberOfPartitionEntries) * uint64(h.SizeOfPartitionEntry)
	if size == 0 || size > maxEntriesSize || h.SizeOfPartitionEntry%gptEntrySize != 0 {
		return nil, errEntriesSize
	}
	entries, err := s.read(h.PartitionEntryLBA, int(size))
	if err != nil {
		return nil, err
	}
	if crc32.ChecksumIEEE(entries) != h.PartitionEntryArrayCRC32 {
		return nil, errEntriesChecksum
	}
	return entries, nil
}

func (t *Table) addEntries(s sectors, c gptCopy) error {
	number := 0
	for data := range slices.Chunk(c.entries, int(c.header.SizeOfPartitionEntry)) {
		number++
		var e gptEntry
		if err := decode(data, &e); err != nil {
			return err
		}
		switch {
		case e.PartitionTypeGUID == guid{}:
		case e.EndingLBA < e.StartingLBA || e.EndingLBA >= lba(math.MaxInt64/s.size):
			t.warn("partition %d is left out: it cannot run from sector %d to %d", number, e.StartingLBA, e.EndingLBA)
		default:
			t.Partitions = append(t.Partitions, Partition{
				Number: number,
				Start:  s.bytes(e.StartingLBA),
				Size:   s.bytes(e.EndingLBA - e.StartingLBA + 1),
				Type:   e.PartitionTypeGUID.String(),
				Name:   e.name(),
			})
		}
	}
	return nil
}

func (e *gptEntry) name() string {
	units := e.PartitionName[:]
	if end := slices.Index(units, 0); end >= 0 {
		units = units[:end]
	}
	return string(utf16.Decode(units))
}
