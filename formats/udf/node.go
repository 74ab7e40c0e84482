package udf

import (
	"bytes"
	"strings"

	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/formats/internal/walk"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	maxVersions = 1024
	// maxTargetSize is of a link's components as they are stored.
	maxTargetSize = 16 << 10
)

// wholeEntry reads a file's latest entry, and says where that is.
func (d *disc) wholeEntry(at address) (fileEntry, address, error) {
	const indirectAddress = 36
	chain := walk.Chain{Structure: "a chain of UDF indirect entries", MaxLength: maxVersions}
	for {
		if err := chain.Step(uint64(at.id())); err != nil {
			return nil, at, err
		}
		data, err := d.descriptorAt(at, tagFile, tagExtendedFile)
		if err != nil || fileEntry(data).strategy() != chainedStrategy {
			return fileEntry(data), at, err
		}
		indirect, err := d.descriptorAt(address{at.partition, at.block + 1}, tagIndirect)
		if optical.IsDamage(err) || err == nil && uint32At(indirect, indirectAddress) == 0 {
			return fileEntry(data), at, nil
		} else if err != nil {
			return nil, at, err
		}
		next := longAddressAt(indirect, indirectAddress)
		// The place of the next version may be chosen before that is written.
		if _, err := d.descriptorAt(next, tagFile, tagExtendedFile); optical.IsDamage(err) {
			return fileEntry(data), at, nil
		}
		at = next
	}
}

// entryHeader returns the fixed part of a file's entry. Only that is cached, and only once it is checked, as
// the CRC is slow and the block is mostly empty.
func (d *disc) entryHeader(at address) (fileEntry, error) {
	offset, err := d.offsetOf(at)
	if err != nil {
		return nil, err
	}
	return d.region.Decompressed(offset, extendedEntrySize, func(into []byte) error {
		entry, _, err := d.wholeEntry(at)
		copy(into, entry)
		return err
	})
}

func (d *disc) FileID(id volume.NodeID) volume.FileID {
	at := addressOf(id)
	if at.partition >= int64(len(d.partitions)) {
		return volume.FileID(id)
	}
	return d.partitions[at.partition].firstID + volume.FileID(at.block)
}

func (d *disc) Attr(id volume.NodeID) (attr volume.Attr, err error) {
	at := addressOf(id)
	e, err := d.entryHeader(at)
	if err != nil {
		return attr, err
	}
	if attr.Type = nodeTypes[e.fileType()]; attr.Type == 0 || e.links() == 0 || e.size() < 0 {
		return attr, damaged(at.String(), "it is not the entry of a file that exists")
	}
	attr.Ref, attr.FileID = volume.Ref{ID: id, Generation: volume.Generation(e.uniqueID())}, d.FileID(id)
	attr.Mode, attr.Links, attr.Size, attr.Used = e.mode(), e.links(), e.size(), int64(e.blocksRecorded())*d.blockSize
	attr.Modified = decodeTime(e.modified())
	if attr.Accessed = attr.Modified; !bytes.Equal(e.accessed(), e.modified()) {
		attr.Accessed = decodeTime(e.accessed())
	}
	if attr.Changed = attr.Modified; !bytes.Equal(e.changed(), e.modified()) {
		attr.Changed = decodeTime(e.changed())
	}
	if e.gid() != noID {
		attr.GID = volume.GID(e.gid())
	}
	// A writer that knows no owners often sets no useful permissions either.
	if e.uid() != noID {
		attr.UID = volume.UID(e.uid())
	} else if attr.Mode |= 0o444; attr.Type == volume.Directory {
		attr.Mode |= 0o111
	}
	switch attr.Type {
	case volume.Directory:
		// There is no "." to count.
		attr.Links++
	case volume.Symlink:
		var target string
		target, err = d.Target(attr)
		attr.Size = int64(len(target))
	case volume.BlockDevice, volume.CharDevice:
		attr.Device, err = d.deviceOf(at)
	}
	return attr, err
}

// deviceOf finds the device specification (4/14.10.7) among the extended attributes in an entry.
func (d *disc) deviceOf(at address) (volume.Device, error) {
	const headerSize, deviceType, lengthAt, majorAt, minorAt, deviceSize = 24, 12, 8, 16, 20, 24
	entry, _, err := d.wholeEntry(at)
	if err != nil {
		return volume.Device{}, err
	}
	attributes, _, _ := entry.tail()
	for rest := attributes[min(headerSize, len(attributes)):]; len(rest) >= deviceSize; {
		if le.Uint32(rest) == deviceType {
			return volume.Device{Major: le.Uint32(rest[majorAt:]), Minor: le.Uint32(rest[minorAt:])}, nil
		}
		rest = rest[min(max(uint32At(rest, lengthAt), 1), int64(len(rest))):]
	}
	return volume.Device{}, damaged(at.String(), "the device has no number")
}

// The types of a path's components (4/14.16.1.1).
const (
	componentAgreedRoot = iota + 1
	componentRoot
	componentParent
	componentCurrent
	componentName

	componentHeader = 4
)

func (d *disc) Target(link volume.Attr) (string, error) {
	entry, at, err := d.wholeEntry(addressOf(link.Ref.ID))
	if err != nil {
		return "", err
	}
	rest, err := d.readAll(entry, at, maxTargetSize)
	if err != nil {
		return "", err
	}
	var root string
	var names []string
	for len(rest) > 0 {
		if len(rest) < componentHeader || componentHeader+int(rest[1]) > len(rest) || rest[0] == 0 || rest[0] > componentName {
			return "", damaged(at.String(), "the link's target is malformed")
		}
		text := rest[componentHeader:][:rest[1]]
		switch rest[0] {
		case componentAgreedRoot, componentRoot:
			// A root with a name means something only to its writer.
			if len(text) == 0 {
				root, names = "/", nil
			}
		case componentParent:
			names = append(names, "..")
		case componentCurrent:
			names = append(names, ".")
		case componentName:
			names = append(names, decodeName(text))
		}
		rest = rest[componentHeader+len(text):]
	}
	return root + strings.Join(names, "/"), nil
}
