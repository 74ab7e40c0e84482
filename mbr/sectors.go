package mbr

import (
	"cmp"
	"encoding/binary"
	"io"
	"math/bits"

	"github.com/imgnfs/imgnfs/disk"
)

// Sector sizes: the two that disks have, and the largest that a caller may name.
const (
	smallSector = 512
	largeSector = 4096
	maxSector   = 64 << 10
)

func isSectorSize(size int64) bool {
	return size >= smallSector && size <= maxSector && bits.OnesCount64(uint64(size)) == 1
}

// sectors is a device seen with one sector size.
type sectors struct {
	device disk.Device
	size   int64
}

func (s sectors) count() lba { return lba(s.device.Size() / s.size) }

// bytes converts an address or a count, which the caller knows to be small enough.
func (s sectors) bytes(n lba) int64 { return int64(n) * s.size }

// place is where a structure that has been read lies.
func (s sectors) place(at lba, length int64) disk.Range {
	return disk.Range{Offset: s.bytes(at), Length: length}
}

// read returns length bytes from the start of any sector, however wild its address.
func (s sectors) read(at lba, length int) ([]byte, error) {
	if at >= s.count() || int64(length) > s.device.Size()-s.bytes(at) {
		return nil, errPastEnd
	}
	data := make([]byte, length)
	if n, err := s.device.ReadAt(data, s.bytes(at)); n < length {
		return nil, cmp.Or(err, io.ErrUnexpectedEOF)
	}
	return data, nil
}

func (s sectors) decode(at lba, structure any) error {
	return s.decodeAs(binary.LittleEndian, at, structure)
}

func (s sectors) decodeAs(order binary.ByteOrder, at lba, structure any) error {
	data, err := s.read(at, binary.Size(structure))
	if err == nil {
		_, err = binary.Decode(data, order, structure)
	}
	return err
}

func decode(data []byte, structure any) error {
	_, err := binary.Decode(data, binary.LittleEndian, structure)
	return err
}
