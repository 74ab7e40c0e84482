package exfat

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
)

// How much of the FAT and the bitmap is in the witness. That is all of a bitmap for 32 million clusters.
const (
	maxTableWitness  = 4 << 20
	maxBitmapWitness = 4 << 20
	maxBitmapRanges  = 16
)

func (f *format) Witness() []disk.Range {
	witness := []disk.Range{{Length: heap.SectorSize}, f.heap.Table.Head(maxTableWitness)}
	left, limit := int64(maxBitmapWitness), len(witness)+maxBitmapRanges
	for r := range f.heap.Ranges(f.heap.Bitmap) {
		r.Length = min(r.Length, left)
		if witness, left = append(witness, r), left-r.Length; left == 0 || len(witness) == limit {
			break
		}
	}
	return witness
}

// SetDirty also brings PercentInUse up to date.
func (f *format) SetDirty(e heap.Editor, dirty bool) error {
	free, err := e.Free()
	if err != nil {
		return err
	}
	sector, err := e.Tx.Edit(0, heap.SectorSize)
	if err != nil {
		return err
	}
	flags := volumeFlags(le.Uint16(sector[volumeFlagsAt:])) &^ (volumeDirty | clearToZero)
	if dirty {
		flags |= volumeDirty
	}
	le.PutUint16(sector[volumeFlagsAt:], uint16(flags))
	sector[percentInUseAt] = byte(100 * int64(e.Clusters-free) / int64(e.Clusters))
	return nil
}
