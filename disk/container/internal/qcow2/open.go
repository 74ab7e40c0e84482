package qcow2

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const magic = "QFI\xfb"

// Driver reads qcow2 in place.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: magic}}, Extensions: []string{".qcow2"}, Open: open}

func open(file driver.File) (disk.Device, error) {
	q := &image{file: file}
	raw := make([]byte, binary.Size(q.header))
	if err := q.file.ReadFull(raw, 0); err != nil {
		return nil, err
	}
	h := &q.header
	if _, err := binary.Decode(raw, binary.BigEndian, h); err != nil || string(raw[:len(magic)]) != magic || h.Version == 1 {
		return nil, driver.Damaged("it lacks the signature")
	}
	if h.Version == 2 {
		h.IncompatibleFeatures, h.HeaderLength = 0, headerSizeV2
	}
	if h.HeaderLength <= headerSizeV3 {
		h.CompressionType = compressionDeflate
	}
	if err := h.checkFeatures(); err != nil {
		return nil, err
	}
	if err := q.measure(); err != nil {
		return nil, err
	}
	if err := q.openBacking(); err != nil {
		return nil, err
	}
	return &blockmap.Disk{Length: h.Size, Locate: q.locate, Parent: q.backing}, nil
}

func (h *header) checkFeatures() error {
	switch {
	case h.Version != 2 && h.Version != 3:
		return driver.Unsupported("version %d", h.Version)
	case h.CryptMethod != 0:
		return driver.Unsupported("encryption")
	case h.IncompatibleFeatures&featureExternalData != 0:
		return driver.Unsupported("an external data file")
	case h.IncompatibleFeatures&^knownFeatures != 0, h.CompressionType > compressionZstd:
		return driver.Unsupported("an unknown feature")
	case h.IncompatibleFeatures&featureCorrupt != 0:
		return driver.Damaged("QEMU marked it corrupt")
	case h.Size > blockmap.MaxSize:
		return driver.Unsupported("a disk of more than 64 TiB")
	}
	return nil
}

func (q *image) measure() error {
	h, leastBits := &q.header, uint32(minClusterBits)
	if q.entrySize = 8; q.extended() {
		q.entrySize, leastBits = 16, minExtendedClusterBits
	}
	if h.ClusterBits < leastBits || h.ClusterBits > maxClusterBits {
		return driver.Damaged("clusters of 2^%d bytes", h.ClusterBits)
	}
	q.clusterSize = 1 << h.ClusterBits
	q.tableSpan = q.clusterSize / q.entrySize * q.clusterSize
	switch {
	case h.Size == 0:
		return disk.ErrEmpty
	case h.Size < 0 || (h.Size-1)/q.tableSpan >= int64(h.L1Size):
		return driver.Damaged("%d tables cannot map %d bytes", h.L1Size, h.Size)
	case h.L1TableOffset <= 0 || h.L1TableOffset%q.clusterSize != 0 || h.L1TableOffset > q.file.Size()-8*int64(h.L1Size):
		return driver.Damaged("an L1 table at %d", h.L1TableOffset)
	case h.Version == 3 && h.HeaderLength < headerSizeV3:
		return driver.Damaged("a header of %d bytes", h.HeaderLength)
	}
	return nil
}

func (q *image) openBacking() error {
	h := &q.header
	if h.BackingFileOffset == 0 || h.BackingFileSize == 0 {
		return nil
	}
	if h.BackingFileOffset < int64(h.HeaderLength) || h.BackingFileOffset > q.clusterSize || h.BackingFileSize > maxBackingName {
		return driver.Damaged("a backing file's name of %d bytes at %d", h.BackingFileSize, h.BackingFileOffset)
	}
	first := make([]byte, h.BackingFileOffset+int64(h.BackingFileSize))
	if err := q.file.ReadFull(first, 0); err != nil {
		return err
	}
	format, err := backingFormat(first[h.HeaderLength:h.BackingFileOffset])
	if err == nil {
		q.backing, err = q.file.OpenSibling(string(first[h.BackingFileOffset:]), format)
	}
	return err
}

// backingFormat reads the header's extensions.
func backingFormat(rest []byte) (driver.SiblingFormat, error) {
	format := driver.AnyFormat
	for {
		var e extension
		n, err := binary.Decode(rest, binary.BigEndian, &e)
		if err != nil || e.Type == extensionEnd {
			return format, nil //nolint:nilerr // Old images have no end mark before the name.
		}
		if rest = rest[n:]; int64(e.Length) > int64(len(rest)) {
			return format, driver.Damaged("a header extension of %d bytes", e.Length)
		}
		if e.Type == extensionBackingFormat {
			format = formatNamed(string(rest[:e.Length]))
		}
		rest = rest[min(len(rest), int(e.Length+7)&^7):]
	}
}

func formatNamed(name string) driver.SiblingFormat {
	switch name {
	case "":
		return driver.AnyFormat
	case "raw", "file":
		return driver.RawFormat
	case "qcow2":
		return driver.SameFormat
	}
	return driver.AnyContainer
}
