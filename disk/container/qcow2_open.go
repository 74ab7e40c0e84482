package container

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

const maxQcow2Size = 64 << 40

func damagedQcow2(format string, args ...any) error {
	return &DamagedError{Qcow2, fmt.Errorf(format, args...)}
}

// readQcow2 reads the header. The caller opens the backing file.
func readQcow2(file disk.Device, blocks *disk.Cache) (*qcow2, error) {
	q := &qcow2{file: file, cached: disk.NewRegion(file, 0, file.Size(), blocks)}
	raw := make([]byte, binary.Size(q.header))
	if err := q.readFile(raw, 0); err != nil {
		return nil, err
	}
	h := &q.header
	if _, err := binary.Decode(raw, binary.BigEndian, h); err != nil || formatOfHead(raw) != Qcow2 {
		return nil, damagedQcow2("it lacks the signature")
	}
	if h.Version == 2 {
		h.IncompatibleFeatures, h.HeaderLength = 0, qcow2HeaderV2
	}
	if h.HeaderLength <= qcow2HeaderV3 {
		h.CompressionType = compressionDeflate
	}
	if err := h.checkFeatures(); err != nil {
		return nil, err
	}
	if err := q.measure(); err != nil {
		return nil, err
	}
	return q, q.readBackingName()
}

func (h *qcow2Header) checkFeatures() error {
	switch {
	case h.Version != 2 && h.Version != 3:
		return Qcow2.with(fmt.Sprintf("version %d", h.Version))
	case h.CryptMethod != 0:
		return Qcow2.with("encryption")
	case h.IncompatibleFeatures&featureExternalData != 0:
		return Qcow2.with("an external data file")
	case h.IncompatibleFeatures&^knownFeatures != 0, h.CompressionType > compressionZstd:
		return Qcow2.with("an unknown feature")
	case h.IncompatibleFeatures&featureCorrupt != 0:
		return damagedQcow2("QEMU marked it corrupt")
	case h.Size > maxQcow2Size:
		return Qcow2.with("a disk of more than 64 TiB")
	}
	return nil
}

func (q *qcow2) measure() error {
	h, leastBits := &q.header, uint32(minClusterBits)
	if q.entrySize = 8; q.extended() {
		q.entrySize, leastBits = 16, minExtendedClusterBits
	}
	if h.ClusterBits < leastBits || h.ClusterBits > maxClusterBits {
		return damagedQcow2("clusters of 2^%d bytes", h.ClusterBits)
	}
	q.clusterSize = 1 << h.ClusterBits
	q.tableSpan = q.clusterSize / q.entrySize * q.clusterSize
	switch {
	case h.Size == 0:
		return disk.ErrEmpty
	case h.Size < 0 || (h.Size-1)/q.tableSpan >= int64(h.L1Size):
		return damagedQcow2("%d tables cannot map %d bytes", h.L1Size, h.Size)
	case h.L1TableOffset <= 0 || h.L1TableOffset%q.clusterSize != 0 || h.L1TableOffset > q.file.Size()-8*int64(h.L1Size):
		return damagedQcow2("an L1 table at %d", h.L1TableOffset)
	case h.Version == 3 && h.HeaderLength < qcow2HeaderV3:
		return damagedQcow2("a header of %d bytes", h.HeaderLength)
	}
	return nil
}

func (q *qcow2) readBackingName() error {
	h := &q.header
	if h.BackingFileOffset == 0 || h.BackingFileSize == 0 {
		return nil
	}
	if h.BackingFileOffset < int64(h.HeaderLength) || h.BackingFileOffset > q.clusterSize || h.BackingFileSize > maxBackingName {
		return damagedQcow2("a backing file's name of %d bytes at %d", h.BackingFileSize, h.BackingFileOffset)
	}
	first := make([]byte, h.BackingFileOffset+int64(h.BackingFileSize))
	if err := q.readFile(first, 0); err != nil {
		return err
	}
	q.backingName = string(first[h.BackingFileOffset:])
	for rest := first[h.HeaderLength:h.BackingFileOffset]; ; {
		var e qcow2Extension
		n, err := binary.Decode(rest, binary.BigEndian, &e)
		if err != nil || e.Type == extensionEnd {
			return nil //nolint:nilerr // Old images have no end mark before the name.
		}
		if rest = rest[n:]; int64(e.Length) > int64(len(rest)) {
			return damagedQcow2("a header extension of %d bytes", e.Length)
		}
		if e.Type == extensionBackingFormat {
			q.backingFormat = string(rest[:e.Length])
		}
		rest = rest[min(len(rest), int(e.Length+7)&^7):]
	}
}

// readFile tells a file that is cut short from failed I/O.
func (q *qcow2) readFile(p []byte, off int64) error {
	if off > q.file.Size()-int64(len(p)) {
		return &DamagedError{Qcow2, errors.New("it points past its own end")}
	}
	return sparse.ReadFull(q.file, p, off)
}
