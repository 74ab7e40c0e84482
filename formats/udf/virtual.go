package udf

import (
	"github.com/imgnfs/imgnfs/formats/internal/optical"
)

const (
	// maxTableSearch is how far before the image's end the table is looked for. Run-out and padding follow it.
	maxTableSearch = 32 << 20
	maxTableSize   = 64 << 20

	// In UDF 1.50 the table ends with a trailer. Later it starts with a header (UDF 2.2.11).
	tableTrailer = 36
	tableHeader  = 152
)

// mapVirtual finds the latest virtual allocation table, whose file entry is the last block that was written.
func (d *disc) mapVirtual(p *partition, host, hostStart int64) error {
	p.host = d.partitions[host]
	last := min(d.lastBlock(), hostStart+p.host.blocks-1)
	// Few blocks can look like the table and fail to be it, and trying one may be costly.
	for block, tries := last, 16; block >= max(hostStart, last-maxTableSearch/d.blockSize) && tries > 0; block-- {
		data, err := d.readSector(block)
		if err != nil {
			return err
		}
		entry, at := fileEntry(data), address{host, block - hostStart}
		if data.id() != tagFile && data.id() != tagExtendedFile || !data.isSound(at.block) ||
			entry.fileType() != typeVirtual && entry.fileType() != typeUnspecified {
			continue
		}
		if p.table, err = d.readTable(entry, at); !optical.IsDamage(err) {
			p.blocks = int64(len(p.table) / 4)
			return err
		}
		tries--
	}
	return damaged("the UDF volume", "its virtual allocation table is not at the end of the image")
}

func (d *disc) readTable(entry fileEntry, at address) ([]byte, error) {
	data, err := d.readAll(entry, at, maxTableSize)
	if err != nil {
		return nil, err
	}
	if end := len(data) - tableTrailer; entry.fileType() == typeUnspecified && end >= 0 && entityName(data[end:]) == "*UDF Virtual Alloc Tbl" {
		return data[:end], nil
	}
	if entry.fileType() == typeVirtual && len(data) >= tableHeader {
		if start := int(le.Uint16(data)); start >= tableHeader && start <= len(data) {
			d.label = decodeField(data[4:132])
			return data[start:], nil
		}
	}
	return nil, damaged(at.String(), "it is no virtual allocation table")
}
