package mbr

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
)

// rootSector is the first sector of an Atari disk, and of each link of an XGM chain. It is big-endian,
// and has no magic number.
type rootSector struct {
	_ [342]byte
	// ICD is where ICD's driver keeps eight more entries, in a table with no chain.
	ICD     [8]atariEntry
	_       [16]byte
	Entries [4]atariEntry
}

type atariEntry struct {
	Flags        uint8
	ID           [3]byte
	Start, Count uint32
}

const atariExists = 0x01

var errBadLink = errors.New("it holds no partition, or leads to no link")

func (e atariEntry) exists() bool   { return e.Flags&atariExists != 0 }
func (e atariEntry) extended() bool { return string(e.ID[:]) == "XGM" }

func (e atariEntry) wellKnown() bool {
	return slices.Contains([]string{"GEM", "BGM", "LNX", "SWP", "RAW"}, string(e.ID[:]))
}

// indicatesTable reports whether an entry shows its sector to be a table. Linux takes any letters and digits, if
// the partition fits. A boot sector's code gets no such credit, and a well-known one may be cut short.
func (e atariEntry) indicatesTable(s sectors, inBootSector bool) bool {
	if !e.exists() || e.Start == 0 || e.Count == 0 || lba(e.Start) >= s.count() {
		return false
	}
	odd := func(c byte) bool { return (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'z') }
	return e.wellKnown() || e.extended() ||
		!inBootSector && !slices.ContainsFunc(e.ID[:], odd) && lba(e.Start)+lba(e.Count) <= s.count()
}

// atariReader gathers the partitions of a root sector and its chains. They are numbered in one run.
type atariReader struct {
	sectors sectors
	table   Table
	number  int
	own     []disk.Range
}

func readAtari(device disk.Device, inBootSector bool) (*Table, error) {
	s := sectors{device, smallSector}
	var root rootSector
	if err := s.decodeAs(binary.BigEndian, 0, &root); err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(root.Entries[:], func(e atariEntry) bool { return e.indicatesTable(s, inBootSector) }) {
		return nil, ErrNoTable
	}
	r := atariReader{sectors: s, table: Table{Scheme: Atari, SectorSize: smallSector}, own: []disk.Range{s.place(0, s.size)}}
	hasICD := root.ICD[0].wellKnown()
	for _, e := range root.Entries {
		if r.number++; !e.exists() || !e.extended() {
			r.add(e, 0)
			continue
		}
		hasICD = false
		if at, err := r.followChain(lba(e.Start)); err != nil {
			r.table.warn("the chain of XGM partitions breaks off at sector %d (%v)", at, err)
		}
	}
	for _, e := range root.ICD {
		if r.number++; hasICD && e.wellKnown() {
			r.add(e, 0)
		}
	}
	r.table.markOverlaps(r.own)
	return &r.table, nil
}

func (r *atariReader) add(e atariEntry, base lba) {
	if e.exists() && e.Count != 0 && r.number <= maxNumber {
		r.table.Partitions = append(r.table.Partitions, Partition{
			Number: r.number,
			Start:  r.sectors.bytes(base + lba(e.Start)),
			Size:   r.sectors.bytes(lba(e.Count)),
			Type:   cleanText(e.ID[:]),
		})
	}
}

// followChain adds the partitions of an XGM entry, and returns where it stopped.
func (r *atariReader) followChain(first lba) (lba, error) {
	for at := first; ; r.number++ {
		place := r.sectors.place(at, r.sectors.size)
		switch {
		case slices.Contains(r.own, place):
			return at, errLoop
		case r.number > maxNumber:
			return at, errTooLong
		}
		var link rootSector
		if err := r.sectors.decodeAs(binary.BigEndian, at, &link); err != nil {
			return at, err
		}
		// The partition is in the first entry that exists, and the next link in the one after it.
		slot := slices.IndexFunc(link.Entries[:len(link.Entries)-1], atariEntry.exists)
		if slot < 0 || link.Entries[slot].extended() {
			return at, errBadLink
		}
		r.own = append(r.own, place)
		r.add(link.Entries[slot], at)
		switch next := link.Entries[slot+1]; {
		case !next.exists():
			return at, nil
		case !next.extended():
			return at, errBadLink
		default:
			// A link counts from the first, whereas a partition counts from its link.
			at = first + lba(next.Start)
		}
	}
}
