package container

import (
	"io"
	"slices"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

// joined is the [input] of a file that was cut into pieces.
type joined struct {
	derived
	pieces []input
	// ends has the offset at which each piece ends.
	ends []int64
}

func newJoined(pieces []input) *joined {
	j := &joined{derived: derived{outer: pieces[0], ownName: pieces[0].name()}, pieces: pieces}
	var end int64
	for _, piece := range pieces {
		end += piece.Size()
		j.ends, j.ownStamp = append(j.ends, end), j.ownStamp+piece.stamp()
	}
	return j
}

func (j *joined) Size() int64 { return j.ends[len(j.ends)-1] }

func (j *joined) pieceAt(off int64) (piece input, start int64) {
	i, _ := slices.BinarySearch(j.ends, off+1)
	return j.pieces[i], j.ends[i] - j.pieces[i].Size()
}

func (j *joined) ReadAt(p []byte, off int64) (n int, err error) {
	p, atEnd := sparse.Clip(p, off, j.Size())
	for n < len(p) {
		piece, start := j.pieceAt(off)
		part := p[n:][:min(int64(len(p)-n), start+piece.Size()-off)]
		if err := sparse.ReadFull(piece, part, off-start); err != nil {
			return n, err
		}
		n, off = n+len(part), off+int64(len(part))
	}
	return n, atEnd
}

func (j *joined) NextData(off int64) int64 {
	for off >= 0 && off < j.Size() {
		piece, start := j.pieceAt(off)
		if off = start + sparse.NextData(piece, off-start); off < start+piece.Size() {
			break
		}
	}
	return off
}

func (j *joined) Underlying(off, length int64) (io.ReaderAt, int64, int64) {
	piece, start := j.pieceAt(off)
	return sparse.Within(piece, off-start, length)
}

func (j *joined) changed() bool { return slices.ContainsFunc(j.pieces, input.changed) }
