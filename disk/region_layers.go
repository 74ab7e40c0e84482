package disk

import (
	"io"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

// maxLentPieces leaves data in more fragments to be copied, and is well within what one system call takes.
const maxLentPieces = 256

// storedRun is a range of a host's file.
type storedRun struct {
	file *File
	Range
}

// firstRun follows the start of a range down through any overlay and containers. Its file is nil if none holds it as it is.
func (r *Region) firstRun(wanted Range) storedRun {
	source, at, count := io.ReaderAt(r.device), r.start+wanted.Offset, wanted.Length
	for count > 0 {
		switch s := source.(type) {
		case *File:
			return storedRun{s, Range{at, count}}
		case sparse.Layer:
			source, at, count = s.Underlying(at, count)
		case interface{ RawFile() *File }:
			return storedRun{s.RawFile(), Range{at, count}}
		default:
			return storedRun{}
		}
	}
	return storedRun{}
}

// Lend shows use the file data in some ranges without copying it, and reports whether it could. That takes 64-bit
// Linux, and bytes that lie uncompressed in image files, containers or an overlay, all in the host's cache. The pieces are
// for system calls only: touching them can end the process if the host's disk fails. They may follow later writes.
func (r *Region) Lend(ranges []Range, use func(pieces [][]byte)) bool {
	runs := make([]storedRun, 0, len(ranges))
	for _, wanted := range ranges {
		if r.check(wanted.Offset, wanted.Length) != nil || r.journal != nil && r.journal.awaitData(wanted) != nil {
			return false
		}
		for wanted.Length > 0 {
			run := r.firstRun(wanted)
			if run.file == nil || len(runs) == maxLentPieces {
				return false
			}
			runs, wanted = append(runs, run), Range{wanted.Offset + run.Length, wanted.Length - run.Length}
		}
	}
	return lendRuns(runs, make([][]byte, len(runs)), use)
}

// lendRuns fills in the pieces that are nil. It borrows from each file once, and holds all the loans until use returns.
func lendRuns(runs []storedRun, pieces [][]byte, use func([][]byte)) (lent bool) {
	var file *File
	var ranges []Range
	for i, run := range runs {
		if file == nil && pieces[i] == nil {
			file = run.file
		}
		if run.file == file {
			ranges = append(ranges, run.Range)
		}
	}
	if file == nil {
		use(pieces)
		return true
	}
	return file.readZeroCopy(0, ranges, func(own [][]byte) {
		for i, run := range runs {
			if run.file == file {
				pieces[i], own = own[0], own[1:]
			}
		}
		lent = lendRuns(runs, pieces, use)
	}) && lent
}
