package blockmap

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// tablePage is how much of a table is read and cached at a time.
const tablePage = 4096

// pageFrom returns at least size bytes from off, which must be a multiple of that.
func pageFrom(file *driver.File, off, size int64) ([]byte, error) {
	switch {
	case off < 0 || off > file.Size()-size:
		return nil, driver.Damaged("a table lies past its end")
	case off&(size-1) != 0:
		return nil, driver.Damaged("a table's entry at %d", off)
	}
	start := off &^ (tablePage - 1)
	page, err := file.Cached.Block(start, int(min(tablePage, file.Size()-start)))
	if err != nil {
		return nil, err
	}
	return page[off-start:], nil
}

// Uint32 reads a table's entry through the cache.
func Uint32(file *driver.File, order binary.ByteOrder, off int64) (uint32, error) {
	page, err := pageFrom(file, off, 4)
	if err != nil {
		return 0, err
	}
	return order.Uint32(page), nil
}

// Uint64 reads a table's entry through the cache.
func Uint64(file *driver.File, order binary.ByteOrder, off int64) (uint64, error) {
	page, err := pageFrom(file, off, 8)
	if err != nil {
		return 0, err
	}
	return order.Uint64(page), nil
}

// Empty returns how many of length bytes of a table are zero, if that is all of them in their page, or else none.
func Empty(file *driver.File, off, length int64) int64 {
	page, _ := pageFrom(file, off, 1)
	if page = page[:min(int64(len(page)), length)]; sparse.IsZero(page) {
		return int64(len(page))
	}
	return 0
}

// BitOrder says which bit of a bitmap's byte comes first.
type BitOrder int64

// The values turn a bit's index into its shift.
const (
	LowBitFirst  BitOrder = 0
	HighBitFirst BitOrder = 7
)

// Bitmap tells the sectors that a differencing disk stores from those of its parent.
type Bitmap struct {
	Offset, SectorSize int64
	Order              BitOrder
}

// Narrow cuts a stored run down to its first sectors that are all stored or all inherited. The run starts
// at byte from of what the bitmap describes.
func (b Bitmap) Narrow(run Run, from int64) (Run, error) {
	// Looking further would slow small reads. Longer runs are joined again.
	const lookAhead = 32
	page, err := pageFrom(run.File, b.Offset+from/b.SectorSize/8, 1)
	if err != nil {
		return run, err
	}
	bit := func(i int64) byte { return page[i/8] >> (i%8 ^ int64(b.Order)) & 1 }
	first := from / b.SectorSize % 8
	stored, next, end := bit(first), first+1, 8*int64(min(len(page), lookAhead))
	for next < end && bit(next) == stored {
		if next%8 == 0 && page[next/8] == -stored {
			next += 7
		}
		next++
	}
	if run.Length = min(run.Length, (next-first)*b.SectorSize-from%b.SectorSize); stored == 0 {
		run.Kind = Inherited
	}
	return run, nil
}
