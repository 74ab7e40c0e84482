package fat

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
)

// maxTableWitness is how much of the FAT is in the witness. FSInfo tells of changes to the rest.
const maxTableWitness = 8 << 20

func (f *format) Witness() []disk.Range {
	witness := []disk.Range{{Length: minSectorSize}, f.heap.Table.Head(maxTableWitness)}
	if off, ok := f.infoOffset(); ok {
		witness = append(witness, disk.Range{Offset: off, Length: minSectorSize})
	}
	return witness
}

// SetDirty keeps both flags, where the volume has them: Linux and Windows NT use the one in the boot
// sector, DOS and macOS the one in the FAT.
func (f *format) SetDirty(e heap.Editor, dirty bool) error {
	if f.stateOffset != 0 {
		boot, err := e.Tx.Edit(0, minSectorSize)
		if err != nil {
			return err
		}
		if boot[f.stateOffset] &^= byte(stateDirty); dirty {
			boot[f.stateOffset] |= byte(stateDirty)
		}
	}
	flags, hasFlags, err := f.tableFlags()
	if hasFlags {
		if flags |= cleanShutdownBit(e.Width); dirty {
			flags &^= cleanShutdownBit(e.Width)
		}
		err = e.SetEntry(heap.FlagsEntry, flags)
	}
	if err != nil {
		return err
	}
	return f.updateInfo(e.Tx)
}

// tableFlags reads FAT[1]. Its top bits are flags only where the rest is an end mark: some formatters
// leave it zero.
func (f *format) tableFlags() (flags heap.Cluster, ok bool, err error) {
	const endMarks = 7
	w := f.heap.Width
	flags, err = f.heap.Entry(heap.FlagsEntry)
	return flags, err == nil && w != heap.FAT12 && flags|cleanShutdownBit(w)|noHardErrorBit(w)|endMarks == w.Mask(), err
}

func (p parameters) infoOffset() (off int64, ok bool) {
	return p.infoSector * p.bytesPerSector, p.infoSector > 0 && p.infoSector < p.reservedSectors
}

// updateInfo keeps FSInfo right, unless the sector is something else.
func (f *format) updateInfo(tx *disk.Tx) error {
	off, ok := f.infoOffset()
	if !ok {
		return nil
	}
	free, err := f.heap.Free()
	if err != nil {
		return err
	}
	info, err := tx.Edit(off, minSectorSize)
	if err == nil && le.Uint32(info[fsiLeadSig:]) == leadSignature && le.Uint32(info[fsiStrucSig:]) == strucSignature {
		le.PutUint32(info[fsiFreeCount:], free)
		le.PutUint32(info[fsiNxtFree:], uint32(f.heap.Rover()))
	}
	return err
}
