package blockdev

import (
	"io"
	"runtime"
)

// NeedsAlignment is false on Linux, which reads block devices through its page cache.
const NeedsAlignment = runtime.GOOS != "linux"

// ReadAligned serves any range from a device that transfers only whole sectors.
func ReadAligned(device io.ReaderAt, sector int64, p []byte, off int64) (int, error) {
	lead := off % sector
	if off < 0 || lead == 0 && int64(len(p))%sector == 0 {
		return device.ReadAt(p, off)
	}
	whole := make([]byte, (lead+int64(len(p))+sector-1)/sector*sector)
	got, err := device.ReadAt(whole, off-lead)
	n := copy(p, whole[min(int(lead), got):got])
	if n == len(p) {
		return n, nil
	}
	return n, err
}

// ReaderWriterAt is a device that can be written.
type ReaderWriterAt interface {
	io.ReaderAt
	io.WriterAt
}

// WriteAligned writes any range to such a device, reading the sectors at its ends first.
func WriteAligned(device ReaderWriterAt, sector int64, p []byte, off int64) (int, error) {
	lead := off % sector
	if off < 0 || lead == 0 && int64(len(p))%sector == 0 {
		return device.WriteAt(p, off)
	}
	whole := make([]byte, (lead+int64(len(p))+sector-1)/sector*sector)
	for _, edge := range []int64{0, int64(len(whole)) - sector} {
		if _, err := device.ReadAt(whole[edge:edge+sector], off-lead+edge); err != nil {
			return 0, err
		}
	}
	copy(whole[lead:], p)
	if _, err := device.WriteAt(whole, off-lead); err != nil {
		return 0, err
	}
	return len(p), nil
}
