package adapter

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// maxZeroCopyExtents leaves a file in many fragments to [Node.Read].
const maxZeroCopyExtents = 32

// Lend is [Node.Read] without the copy, for a server. It offers send the bytes that would fill p, as
// [disk.Region.Lend] does, and reads only those that send did not take, into their place in p. The volume
// cannot change meanwhile, so send must not wait.
//
// It reports false, and has done nothing, if the bytes are not all there to be lent.
func (n Node) Lend(caller *Caller, p []byte, off int64, send func(pieces [][]byte) (taken int)) (lent bool, err error) {
	region := n.export.region
	if region == nil {
		return false, nil
	}
	var ranges []disk.Range
	// What ends the walk early is for Read to report.
	_ = n.Map(caller, off, int64(len(p)), func(e volume.Extent) bool {
		if e.Kind != volume.Stored || len(ranges) == maxZeroCopyExtents {
			return false
		}
		if ranges = append(ranges, disk.Range{Offset: e.DiskOffset, Length: e.Length}); e.Offset+e.Length < off+int64(len(p)) {
			return true
		}
		var taken int
		if lent = region.Lend(ranges, func(pieces [][]byte) { taken = send(pieces) }); lent {
			err = readRest(region, ranges, p, int64(taken))
		}
		return false
	})
	if lent && err == nil {
		n.export.bytesRead.Add(uint64(len(p)))
	}
	return lent, n.export.faults.note(err)
}

// readRest fills p from the ranges, but for its first bytes.
func readRest(region *disk.Region, ranges []disk.Range, p []byte, skip int64) error {
	for _, r := range ranges {
		if skip < r.Length {
			if _, err := region.ReadAt(p[skip:r.Length], r.Offset+skip); err != nil {
				return err
			}
		}
		p, skip = p[r.Length:], max(skip-r.Length, 0)
	}
	return nil
}
