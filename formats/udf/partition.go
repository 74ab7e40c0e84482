package udf

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/volume"
)

const maxPartitions = 64

// partition turns block numbers into offsets of the region.
type partition struct {
	blocks  int64
	firstID volume.FileID
	// layout has the blocks of all but a virtual partition, as if they were a file's.
	layout optical.Contents
	// mirror is a metadata partition's second copy, if that can be read.
	mirror *optical.Contents
	// host is the partition that holds a virtual or metadata one.
	host *partition
	// table has a virtual partition's block numbers in its host.
	table []byte
}

func (d *disc) mapPartitions(set *descriptorSet) error {
	maps, err := splitMaps(set.logical)
	if err != nil {
		return err
	}
	for range maps {
		d.partitions = append(d.partitions, new(partition))
	}
	isHosted := func(m partitionMap) bool { return m.kind() == virtualMap || m.kind() == metadataMap }
	for i, m := range maps {
		if !isHosted(m) {
			if err := d.mapPhysical(d.partitions[i], m, set.partitions[m.number()]); err != nil {
				return err
			}
		}
	}
	// The first ids are left out, since some clients give them a meaning.
	nextID := volume.FileID(2)
	for i, m := range maps {
		p := d.partitions[i]
		host := slices.IndexFunc(maps, func(other partitionMap) bool { return !isHosted(other) && other.number() == m.number() })
		switch {
		case host < 0:
			err = damaged("a UDF partition map", "it lies in no physical partition")
		case m.kind() == virtualMap:
			err = d.mapVirtual(p, int64(host), set.partitions[m.number()].start())
		case m.kind() == metadataMap:
			err = d.mapMetadata(p, int64(host), m)
		}
		if err != nil {
			return err
		}
		p.firstID = nextID
		nextID += volume.FileID(p.blocks)
	}
	return nil
}

func splitMaps(logical logicalDescriptor) (maps []partitionMap, err error) {
	rest := logical.maps()
	for range min(logical.mapCount(), maxPartitions) {
		size := otherMapSize
		if len(rest) > 0 && partitionMap(rest).isPhysical() {
			size = physicalMapSize
		}
		if len(rest) < size || int(rest[1]) != size {
			break
		}
		maps, rest = append(maps, partitionMap(rest[:size])), rest[size:]
	}
	if len(maps) == 0 || int64(len(maps)) != logical.mapCount() {
		return nil, damaged("the table of UDF partition maps", "its length is wrong")
	}
	return maps, nil
}

func (d *disc) mapPhysical(p *partition, m partitionMap, place partitionDescriptor) error {
	if !m.isPhysical() && m.kind() != sparableMap {
		return &volume.UnsupportedError{What: fmt.Sprintf("UDF with a partition of the kind %q", m.kind())}
	}
	if place == nil {
		return damaged("a UDF partition map", "its partition has no descriptor")
	}
	p.blocks = place.blocks()
	// extend maps the blocks up to end, of which the first is at start.
	extend := func(end, start int64) {
		p.layout.Append(volume.Extent{Length: min(end, p.blocks)*d.blockSize - p.layout.Size(), DiskOffset: start * d.blockSize})
	}
	var next int64
	if !m.isPhysical() {
		spares, err := d.readSpares(m)
		if err != nil {
			return err
		}
		for _, s := range spares {
			// Entries that are free or defective have the highest numbers.
			if s.original >= next && s.original < p.blocks {
				extend(s.original, place.start()+next)
				next = s.original + m.packetLength()
				extend(next, s.mapped)
			}
		}
	}
	extend(p.blocks, place.start()+next)
	return nil
}

// spare says to which sector a packet of a rewritable disc was moved.
type spare struct{ original, mapped int64 }

// readSpares takes the latest of the copies of the sparing table (UDF 2.2.12).
func (d *disc) readSpares(m partitionMap) ([]spare, error) {
	const nameAt, countAt, sequenceAt, entriesAt, entrySize = 16, 48, 52, 56, 8
	var best []byte
	for i := range m.sparingTables() {
		table, err := d.readWhole(m.sparingTable(i))
		if err != nil && !optical.IsDamage(err) {
			return nil, err
		}
		if err == nil && table.isSound(m.sparingTable(i)) && table.id() == tagSparingTable && entityName(table[nameAt:]) == "*UDF Sparing Table" &&
			entriesAt+entrySize*int(le.Uint16(table[countAt:])) <= len(table) && (best == nil || uint32At(table, sequenceAt) > uint32At(best, sequenceAt)) {
			best = table
		}
	}
	if best == nil {
		return nil, damaged("the UDF sparing table", "no copy of it is sound")
	}
	spares := make([]spare, le.Uint16(best[countAt:]))
	for i := range spares {
		spares[i] = spare{uint32At(best, entriesAt+entrySize*i), uint32At(best, entriesAt+entrySize*i+4)}
	}
	slices.SortFunc(spares, func(a, b spare) int { return cmp.Compare(a.original, b.original) })
	return spares, nil
}

// mapMetadata reads the file that holds all entries and directories, and its mirror (UDF 2.2.13).
func (d *disc) mapMetadata(p *partition, host int64, m partitionMap) error {
	read := func(block int64, want fileType) (optical.Contents, error) {
		entry, at, err := d.wholeEntry(address{host, block})
		if err != nil {
			return optical.Contents{}, err
		}
		if entry.fileType() != want || entry.allocation() == embedded {
			return optical.Contents{}, damaged(at.String(), "it is not the metadata file")
		}
		return d.contentsOf(entry, at)
	}
	layout, err := read(m.metadataFile(), typeMetadata)
	mirror, mirrorErr := read(m.mirrorFile(), typeMirror)
	switch {
	case err == nil && mirrorErr == nil:
		p.mirror = &mirror
	case mirrorErr == nil:
		layout = mirror
	case err != nil:
		return err
	}
	p.host, p.layout, p.blocks = d.partitions[host], layout, min(layout.Size()/d.blockSize, d.partitions[host].blocks)
	return nil
}

// locate visits the runs of the region that hold some bytes, from the start of a block on.
func (d *disc) locate(at address, length int64, visit func(diskOffset, length int64)) error {
	if at.partition >= int64(len(d.partitions)) || at.block*d.blockSize+length > d.partitions[at.partition].blocks*d.blockSize {
		return damaged(at.String(), "it is outside the partition")
	}
	p, left := d.partitions[at.partition], length
	each := func(e volume.Extent) bool {
		if e.Kind == volume.Stored {
			visit(e.DiskOffset, e.Length)
			left -= e.Length
		}
		return e.Kind == volume.Stored
	}
	if p.table == nil {
		p.layout.Map(at.block*d.blockSize, length, each)
	} else {
		for done := int64(0); done < length && left == length-done; done += d.blockSize {
			p.host.layout.Map(uint32At(p.table, 4*int(at.block+done/d.blockSize))*d.blockSize, min(d.blockSize, left), each)
		}
	}
	if left > 0 {
		return damaged(at.String(), "it is not recorded")
	}
	return nil
}

func (d *disc) offsetOf(at address) (offset int64, err error) {
	err = d.locate(at, 1, func(diskOffset, _ int64) { offset = diskOffset })
	return offset, err
}

// descriptorAt reads and checks a block that must have one of some tags. It bypasses the cache.
func (d *disc) descriptorAt(at address, want ...tagID) (descriptor, error) {
	offset, err := d.offsetOf(at)
	if err != nil {
		return nil, err
	}
	read := func(offset int64) (descriptor, error) {
		data, err := d.readSector(offset / d.blockSize)
		if err == nil && (!slices.Contains(want, data.id()) || !data.isSound(at.block)) {
			err = damaged(at.String(), "its tag or checksum is wrong")
		}
		return data, err
	}
	data, err := read(offset)
	if mirror := d.partitions[at.partition].mirror; err != nil && mirror != nil {
		mirror.Map(at.block*d.blockSize, 1, func(e volume.Extent) bool {
			if copied, mirrorErr := read(e.DiskOffset); mirrorErr == nil {
				data, err = copied, nil
			}
			return false
		})
	}
	return data, err
}
