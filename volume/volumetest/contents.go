package volumetest

import (
	"bytes"
	"math"
	"math/rand/v2"
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

// Sparse files above this size are read around their chunks only.
const wholeReadLimit = 32 << 20

func (s suite) regularFiles(visit func(File, volume.Ref)) {
	for _, f := range s.tree {
		if f.Type == volume.Regular {
			visit(f, s.find(f.Path).Ref)
		}
	}
}

func (s suite) expectRead(f File, ref volume.Ref, off, length int64) {
	// A dirty buffer shows a hole that was skipped instead of zeroed.
	got := bytes.Repeat([]byte{0xAA}, int(length))
	n, attr, err := s.volume.Read(ref, got, off)
	if want := f.Content(off, length); err != nil || !bytes.Equal(got[:n], want) || attr.Size != f.Size {
		s.Errorf("%s: reading %d at %d gave %d bytes of a file of %d, %v; want %d bytes as in the source",
			f.Path, length, off, n, attr.Size, err, len(want))
	}
}

func (s suite) expectRandomReads(f File, ref volume.Ref, random *rand.Rand) {
	for range min(20, 1+f.Size/1000) {
		s.expectRead(f, ref, random.Int64N(f.Size+1), random.Int64N(min(f.Size+10, 70_000)))
	}
}

func (s suite) contents() {
	random := rand.New(rand.NewPCG(2, 2))
	s.regularFiles(func(f File, ref volume.Ref) {
		s.expectRead(f, ref, max(0, f.Size-3), 10)
		if f.Size <= wholeReadLimit {
			s.expectRead(f, ref, 0, f.Size+1)
		} else {
			for _, chunk := range f.Chunks {
				s.expectRead(f, ref, max(0, chunk.Offset-9000), int64(len(chunk.Data))+18_000)
			}
		}
		s.expectRead(f, ref, f.Size, 10)
		s.expectRead(f, ref, math.MaxInt64-5, 10)
		s.expectRandomReads(f, ref, random)
	})
}

func (s suite) extents() {
	s.regularFiles(func(f File, ref volume.Ref) {
		for _, from := range []int64{0, f.Size / 3, f.Size} {
			at := from
			err := s.volume.Map(ref, from, math.MaxInt64, func(e volume.Extent) bool {
				if e.Offset != at || e.Length <= 0 {
					s.Errorf("%s: extent %+v does not continue from %d", f.Path, e, at)
				}
				if e.Kind == volume.Hole && holdsData(f, e) {
					s.Errorf("%s: hole %+v hides data", f.Path, e)
				}
				at += e.Length
				return true
			})
			if err != nil || at != f.Size {
				s.Errorf("%s: extents from %d end at %d, %v; want %d", f.Path, from, at, err, f.Size)
			}
		}
		visits := int64(0)
		err := s.volume.Map(ref, 0, f.Size, func(volume.Extent) bool { visits++; return false })
		if err != nil || visits != min(1, f.Size) {
			s.Errorf("%s: %d visits though told to stop, %v", f.Path, visits, err)
		}
	})
}

func holdsData(f File, e volume.Extent) bool {
	for _, chunk := range f.Chunks {
		from, to := max(e.Offset, chunk.Offset), min(e.Offset+e.Length, chunk.Offset+int64(len(chunk.Data)))
		if from < to && len(bytes.Trim(chunk.Data[from-chunk.Offset:to-chunk.Offset], "\x00")) > 0 {
			return true
		}
	}
	return false
}

func (s suite) parallelReaders() {
	refs := map[string]volume.Ref{}
	for _, f := range s.tree {
		refs[f.Path] = s.find(f.Path).Ref
	}
	// A fresh volume, so that the readers race to fill its caches.
	s.volume = s.open(s)
	var readers sync.WaitGroup
	for seed := range uint64(4) {
		readers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 3))
			for _, f := range s.tree {
				switch f.Type {
				case volume.Regular:
					s.expectRandomReads(f, refs[f.Path], random)
				case volume.Directory:
					_, err := s.volume.Lookup(refs[f.Path], "..")
					if entries := s.list(refs[f.Path], 0, volume.WithAttrs, math.MaxInt); err != nil || len(entries) < 2 {
						s.Errorf("%s: %d entries, %v", f.Path, len(entries), err)
					}
				}
			}
		})
	}
	readers.Wait()
}
