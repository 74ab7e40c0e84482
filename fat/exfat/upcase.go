package exfat

import (
	"github.com/imgnfs/imgnfs/fat/internal/tree"
	"github.com/imgnfs/imgnfs/volume"
)

// identityRun is followed by a count of code units that map to themselves (section 7.2.5).
const identityRun = 0xFFFF

// readUpcase reads the table that an entry describes, which is all zeros if there is none.
func (f *format) readUpcase(e *tree.Entry) (*tree.Upcase, error) {
	damaged := func(problem string) error {
		return &volume.CorruptError{Structure: "the up-case table", Problem: problem}
	}
	table, size := new(tree.Upcase), le.Uint64(e[dataLengthAt:])
	if size == 0 || size > 2*uint64(len(table)) {
		return nil, damaged("it is missing, or its length is out of range")
	}
	chain, err := f.heap.Chain(f.Owned(e))
	if err != nil {
		return nil, err
	}
	raw := make([]byte, size)
	if err := f.heap.ReadChain(chain, raw, 0); err != nil {
		return nil, err
	}
	if checksum32(0, raw) != le.Uint32(e[tableChecksumAt:]) {
		return nil, damaged("wrong checksum")
	}
	for unit := range table {
		table[unit] = uint16(unit)
	}
	for unit := 0; len(raw) >= 2 && unit < len(table); raw = raw[2:] {
		if le.Uint16(raw) == identityRun && len(raw) >= 4 {
			raw = raw[2:]
			unit += int(le.Uint16(raw))
		} else {
			table[unit] = le.Uint16(raw)
			unit++
		}
	}
	const mandatory = 128
	if [mandatory]uint16(table[:]) != [mandatory]uint16(tree.DefaultUpcase()[:]) {
		return nil, damaged("it maps ASCII wrongly")
	}
	return table, nil
}
