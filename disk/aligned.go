package disk

import "io"

// readAligned serves any range from a device that transfers only whole sectors.
func readAligned(device io.ReaderAt, sector int64, p []byte, off int64) (int, error) {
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

type readerWriterAt interface {
	io.ReaderAt
	io.WriterAt
}

// writeAligned writes any range to such a device, reading the sectors at its ends first.
func writeAligned(device readerWriterAt, sector int64, p []byte, off int64) (int, error) {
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
