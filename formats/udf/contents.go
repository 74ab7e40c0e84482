package udf

import (
	"fmt"

	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/formats/internal/walk"
	"github.com/imgnfs/imgnfs/volume"
)

// The limits of one file: its pieces on the disc, and the blocks that list them.
const (
	maxExtents          = 1 << 20
	maxAllocationBlocks = 1 << 16
)

func (d *disc) Contents(file volume.Attr) (optical.Contents, error) {
	at := addressOf(file.Ref.ID)
	entry, latest, err := d.wholeEntry(at)
	if err != nil {
		return optical.Contents{}, err
	}
	if entry.allocation() != embedded {
		return d.contentsOf(entry, latest)
	}
	// Contents are kept for long, and so must not hold on to the entry's block.
	return optical.Inline(file.Size, func(p []byte, off int64) error {
		entry, latest, err := d.wholeEntry(at)
		if err != nil {
			return err
		}
		contents, err := d.contentsOf(entry, latest)
		if err == nil {
			_, err = contents.Read(d.region, p, off)
		}
		return err
	}), nil
}

// readAll reads a small file of the file system's own.
func (d *disc) readAll(entry fileEntry, at address, limit int64) ([]byte, error) {
	if entry.size() > limit {
		return nil, damaged(at.String(), "its file is too long")
	}
	contents, err := d.contentsOf(entry, at)
	if err != nil {
		return nil, err
	}
	data := make([]byte, entry.size())
	_, err = contents.Read(d.region, data, 0)
	return data, err
}

func (d *disc) contentsOf(entry fileEntry, at address) (optical.Contents, error) {
	_, descriptors, ok := entry.tail()
	switch form, size := entry.allocation(), entry.size(); {
	case !ok || size < 0 || form > embedded || form == embedded && size > int64(len(descriptors)):
		return optical.Contents{}, damaged(at.String(), "the lengths in its entry are wrong")
	case entry.flags()&flagTransformed != 0:
		return optical.Contents{}, &volume.UnsupportedError{What: "a UDF file that its writer compressed or encrypted"}
	case form == embedded:
		return optical.Inline(size, func(p []byte, off int64) error { copy(p, descriptors[off:]); return nil }), nil
	}
	list := extentList{disc: d, form: entry.allocation(), entry: at, size: entry.size()}
	err := list.read(descriptors)
	return list.Contents, err
}

// extentList decodes one file's allocation descriptors.
type extentList struct {
	optical.Contents
	disc   *disc
	form   allocation
	entry  address
	size   int64
	pieces int
}

func (l *extentList) read(descriptors []byte) error {
	chain := walk.Chain{Structure: "a chain of UDF allocation extents", MaxLength: maxAllocationBlocks}
	// Space may be allocated beyond the file's end.
	for step := allocationSizes[l.form]; l.Size() < l.size; {
		if len(descriptors) < step || le.Uint32(descriptors)<<2 == 0 {
			return damaged(l.entry.String(), "the file's extents end before it does")
		}
		kind, length, start, err := l.decode(descriptors)
		descriptors = descriptors[step:]
		switch length = min(length, l.size-l.Size()); {
		case err != nil:
		case kind == continuation:
			if err = chain.Step(uint64(start.id())); err == nil {
				descriptors, err = l.continuation(start)
			}
		case kind == recorded:
			err = l.disc.locate(start, length, func(diskOffset, length int64) {
				l.add(volume.Extent{Kind: volume.Stored, Length: length, DiskOffset: diskOffset})
			})
		default:
			l.add(volume.Extent{Kind: volume.Hole, Length: length, Reserved: kind == allocated})
		}
		if err != nil {
			return err
		}
		if l.pieces > maxExtents {
			return &volume.UnsupportedError{What: fmt.Sprintf("a file of more than %d extents", maxExtents)}
		}
	}
	return nil
}

func (l *extentList) add(e volume.Extent) {
	if l.pieces++; l.pieces <= maxExtents {
		l.Append(e)
	}
}

// decode reads one descriptor (4/14.14).
func (l *extentList) decode(b []byte) (kind extentType, length int64, start address, err error) {
	const lengthBits = 30
	const lengthMask = 1<<lengthBits - 1
	kind, length = extentType(le.Uint32(b)>>lengthBits), uint32At(b, 0)&lengthMask
	switch l.form {
	case shortDescriptors:
		start = address{l.entry.partition, uint32At(b, 4)}
	case longDescriptors:
		start = longAddressAt(b, 0)
	default:
		if start = longAddressAt(b, 8); kind == recorded && uint32At(b, 4)&lengthMask != uint32At(b, 8) {
			err = &volume.UnsupportedError{What: "a compressed UDF extent"}
		}
	}
	return kind, length, start, err
}

// continuation returns the descriptors of an allocation extent (4/14.5).
func (l *extentList) continuation(at address) ([]byte, error) {
	const lengthAt, headerSize = 20, 24
	data, err := l.disc.descriptorAt(at, tagAllocationExtent)
	if err != nil {
		return nil, err
	}
	if length := uint32At(data, lengthAt); length <= l.disc.blockSize-headerSize {
		return data[headerSize:][:length], nil
	}
	return nil, damaged(at.String(), "its list of extents is too long")
}
