package mbr

import (
	"slices"

	"github.com/imgnfs/imgnfs/disk"
)

const (
	firstLogical = 5
	// maxNumber is the last partition that Linux makes a device for.
	maxNumber = 255
	// maxLinks bounds a chain whose links hold no partitions.
	maxLinks = 1024
	// usualEntries is how many of a link's four entries most systems use.
	usualEntries = 2
)

// used goes by the size alone, as Linux does: an entry of type zero is still a partition.
func (e mbrEntry) used() bool { return e.SizeInLBA != 0 }

func (e mbrEntry) extended() bool {
	return e.used() && (e.OSType == typeExtendedCHS || e.OSType == typeExtendedLBA || e.OSType == typeExtendedLinux)
}

// span is a run of sectors. Those of an MBR are sums of a few 32-bit numbers, and cannot overflow.
type span struct{ start, count lba }

// from places an entry, whose start counts from base.
func (e mbrEntry) from(base lba) span { return span{base + lba(e.StartingLBA), lba(e.SizeInLBA)} }

func (s span) contains(inner span) bool {
	return inner.start >= s.start && inner.start+inner.count <= s.start+s.count
}

// mbrReader gathers the partitions of an MBR and its chains.
type mbrReader struct {
	sectors     sectors
	table       Table
	nextLogical int
	visited     map[lba]bool
	// own is where the boot records are.
	own []disk.Range
}

func readMBR(s sectors, master *bootRecord) *Table {
	r := mbrReader{
		sectors:     s,
		table:       Table{Scheme: MBR, SectorSize: int(s.size)},
		nextLogical: firstLogical,
		visited:     map[lba]bool{0: true},
		own:         []disk.Range{s.place(0, s.size)},
	}
	for slot, e := range master.Entries {
		if e.used() && !e.extended() {
			r.add(slot+1, e.from(0), e.OSType)
		}
	}
	for _, e := range master.Entries {
		if !e.extended() {
			continue
		}
		if at, err := r.followChain(e.from(0)); err != nil {
			r.table.warn("the chain of logical partitions breaks off at sector %d (%v)", at, err)
		}
	}
	r.table.markOverlaps(r.own)
	return &r.table
}

func (r *mbrReader) add(number int, place span, kind osType) {
	r.table.Partitions = append(r.table.Partitions, Partition{
		Number: number,
		Start:  r.sectors.bytes(place.start),
		Size:   r.sectors.bytes(place.count),
		Type:   kind.String(),
	})
}

// followChain adds the logical partitions of an extended one, and returns where it stopped.
func (r *mbrReader) followChain(container span) (lba, error) {
	for link := container; ; {
		record, err := r.readLink(link.start)
		if err == nil {
			err = r.addLogical(record, link, container)
		}
		if err != nil {
			return link.start, err
		}
		next := slices.IndexFunc(record.Entries[:], mbrEntry.extended)
		if next < 0 {
			return link.start, nil
		}
		// A link counts from the container's start, whereas a partition counts from its link.
		link = record.Entries[next].from(container.start)
	}
}

func (r *mbrReader) readLink(at lba) (*bootRecord, error) {
	switch {
	case r.visited[at]:
		return nil, errLoop
	case len(r.visited) > maxLinks:
		return nil, errTooLong
	}
	r.visited[at] = true
	record := new(bootRecord)
	if err := r.sectors.decode(at, record); err != nil {
		return nil, err
	}
	if record.Signature != bootSignature {
		return nil, errNoSignature
	}
	r.own = append(r.own, r.sectors.place(at, r.sectors.size))
	return record, nil
}

func (r *mbrReader) addLogical(record *bootRecord, link, container span) error {
	for slot, e := range record.Entries {
		if !e.used() || e.extended() {
			continue
		}
		place := e.from(link.start)
		// OS/2 uses the last two entries and others leave rubbish there. Linux counts those that fit.
		if slot >= usualEntries && (!link.contains(place) || !container.contains(place)) {
			continue
		}
		if r.nextLogical > maxNumber {
			return errTooLong
		}
		r.add(r.nextLogical, place, e.OSType)
		r.nextLogical++
	}
	return nil
}
