package blockmap

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// TwoLevel is the tables of qcow and QED: 64-bit offsets of tables, which have a 64-bit entry for each cluster.
type TwoLevel struct {
	File  *driver.File
	Order binary.ByteOrder
	// Offset is the first level's, and Entries is how many a table of the second has.
	Offset, Entries, ClusterSize int64
}

// Lookup returns the entry for off, and a run that is stored where that points. The run is inherited if the entry is zero.
func (t *TwoLevel) Lookup(off int64) (entry uint64, run Run, err error) {
	span, within := t.Entries*t.ClusterSize, off%t.ClusterSize
	table, err := Uint64(t.File, t.Order, t.Offset+off/span*8)
	if err != nil || table == 0 {
		return 0, Run{Length: span - off%span}, err
	}
	if table > uint64(t.File.Size()) {
		return 0, run, driver.Damaged("a table lies past its end")
	}
	entry, err = Uint64(t.File, t.Order, int64(table)+off%span/t.ClusterSize*8)
	if run.Length = t.ClusterSize - within; entry != 0 {
		run.Kind, run.File, run.Offset = Stored, t.File, int64(min(entry, uint64(t.File.Size())))+within
	}
	return entry, run, err
}
