package probe

import (
	"bytes"
	"iter"
)

// Starts yields the places in the first bytes of some data at which a volume or a table may start, in the order
// of their marks. Data starts at a sector, and has [HeaderSize] more bytes. A disc's start may be negative.
func Starts(data []byte, length int) iter.Seq[int64] {
	const systemArea = 32 * kiB
	return func(yield func(int64) bool) {
		for at := 0; at < min(length, len(data)); at += sectorSize {
			header, more := data[at:], true
			switch {
			case MayStartDisk(header), len(header) >= HeaderSize && mayStartOther(header):
				more = yield(int64(at))
			case startsWith("\x01CD001", "\x00BEA01")(header):
				more = yield(int64(at - systemArea))
			}
			// Nothing aligns a SquashFS in firmware or in an AppImage.
			sector := header[:min(len(header), sectorSize+len(squashFSMagic)-1)]
			for from := 0; more; from++ {
				i := bytes.Index(sector[from:], []byte(squashFSMagic))
				if i < 0 {
					break
				}
				if from += i; len(header) > from+squashFSMajor && header[from+squashFSMajor] == 4 {
					more = yield(int64(at + from))
				}
			}
			if !more {
				return
			}
		}
	}
}

const (
	squashFSMagic = "hsqs"
	squashFSMajor = 28
)

// mayStartOther knows HFS+, XFS and LVM.
func mayStartOther(header []byte) bool {
	return startsWith("H+\x00\x04", "HX\x00\x05")(header[kiB:]) || hasAt(header, 0, "XFSB") || hasAt(header, sectorSize, "LABELONE")
}
