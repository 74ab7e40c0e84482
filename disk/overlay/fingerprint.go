package overlay

import (
	"context"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// What is sampled is part of the format.
const (
	landmarkSize = 4 << 20
	tailSize     = 1 << 20
	spotSize     = 4 << 10
	spots        = 256
)

// maxWholeRead is the most data that is read in order to know a base entirely.
const maxWholeRead = 32 << 30

func hashAt(off int64, data []byte) digest {
	var state xxhash.Digest
	state.ResetWithSeed(uint64(off))
	_, _ = state.Write(data)
	return digest(state.Sum64())
}

func (o Options) stamp() digest {
	if o.Stamp == "" {
		return 0
	}
	return hashAt(0, []byte(o.Stamp))
}

func takeFingerprint(ctx context.Context, base disk.Device, options Options) (f fingerprint, err error) {
	f.Size = base.Size()
	copy(f.Landmarks[:], options.Landmarks)
	if f.Sampled, err = f.sample(base); err != nil || options.Stamp == "" || sparse.Exceeds(base, maxWholeRead) {
		return f, err
	}
	f.HasWhole, f.Stamp = true, options.stamp()
	f.Whole, err = hashWhole(ctx, base, options)
	return f, err
}

// confirm reads the whole base only if its stamp gives cause, and then takes on the new stamp.
func (f *fingerprint) confirm(ctx context.Context, base disk.Device, options Options) error {
	if f.Size != base.Size() {
		return ErrBaseChanged
	}
	sampled, err := f.sample(base)
	whole := f.Whole
	if err == nil && sampled == f.Sampled && f.HasWhole && (options.Stamp == "" || options.stamp() != f.Stamp) {
		whole, err = hashWhole(ctx, base, options)
		f.Stamp = options.stamp()
	}
	if err == nil && (sampled != f.Sampled || whole != f.Whole) {
		return ErrBaseChanged
	}
	return err
}

func (f *fingerprint) sample(base disk.Device) (sum digest, err error) {
	starts := append([]int64{0}, f.Landmarks[:]...)
	slices.Sort(starts)
	ranges := []disk.Range{{Offset: max(0, f.Size-tailSize), Length: tailSize}}
	for _, start := range slices.Compact(starts) {
		ranges = append(ranges, disk.Range{Offset: start, Length: landmarkSize})
	}
	for i := range int64(spots) {
		ranges = append(ranges, disk.Range{Offset: f.Size / spots * i &^ (spotSize - 1), Length: spotSize})
	}
	buffer := make([]byte, min(landmarkSize, f.Size))
	for _, r := range ranges {
		piece, _ := sparse.Clip(buffer[:min(r.Length, f.Size)], r.Offset, f.Size)
		if len(piece) == 0 {
			continue
		}
		if err := sparse.ReadFull(base, piece, r.Offset); err != nil {
			return 0, err
		}
		sum += hashAt(r.Offset, piece)
	}
	return sum, nil
}

// hashWhole leaves out runs of zeros, and so does not depend on which of them are holes.
func hashWhole(ctx context.Context, base disk.Device, options Options) (sum digest, err error) {
	err = sparse.Walk(ctx, base, options.Progress, func(chunk []byte, off int64) error {
		sum += hashAt(off, chunk)
		return nil
	})
	return sum, err
}
