package overlay

import (
	"cmp"
	"context"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/crc"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// What is sampled is part of the format.
const (
	landmarkSize = 4 << 20
	// remoteLandmarkSize has a volume's header and the start of its tables.
	remoteLandmarkSize = 1 << 20
	tailSize           = 1 << 20
	spotSize           = 4 << 10
	spots              = 256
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
	if f.Identity = identityOf(base); f.Identity != (Identity{}) {
		f.HasWhole = true
		return f, nil
	}
	copy(f.Landmarks[:], options.Landmarks)
	if f.Server = serverVersionOf(base); f.Server.isSet() {
		f.Sampled, err = f.sample(ctx, base, nil)
		return f, err
	}
	stored, err := storedCRC(ctx, base)
	if err != nil {
		return f, err
	}
	if stored.Width != crc.None {
		f.HasWhole, f.Whole, f.CRCBits, f.Stamp = true, digest(stored.Value), uint8(stored.Width), options.stamp()
		f.Sampled, err = f.sample(ctx, base, nil)
		return f, err
	}
	if options.Stamp == "" {
		options.Progress = nil
	}
	if f.Sampled, err = f.sample(ctx, base, options.Progress); err != nil || options.Stamp == "" || sparse.Exceeds(base, maxWholeRead) {
		return f, err
	}
	f.HasWhole, f.Stamp = true, options.stamp()
	f.Whole, err = hashWhole(ctx, base, options)
	return f, err
}

// confirm reads the whole base only if its stamp gives cause, and then takes on the new stamp, and any identity.
func (f *fingerprint) confirm(ctx context.Context, base disk.Device, options Options) error {
	identity := identityOf(base)
	byIdentity := f.Identity != Identity{} && (identity != Identity{} || f.Sampled == 0)
	if f.Size != base.Size() || byIdentity && f.Identity != identity {
		return ErrBaseChanged
	} else if byIdentity {
		return nil
	}
	hasCause := f.HasWhole && (options.Stamp == "" || options.stamp() != f.Stamp)
	if !hasCause {
		options.Progress = nil
	}
	sampled, err := f.sample(ctx, base, options.Progress)
	whole := f.Whole
	if err == nil && sampled == f.Sampled && hasCause {
		whole, err = f.wholeOf(ctx, base, options)
		f.Stamp = options.stamp()
	}
	if err == nil && (sampled != f.Sampled || whole != f.Whole) {
		return ErrBaseChanged
	}
	f.Identity = cmp.Or(identity, f.Identity)
	return cmp.Or(err, f.Server.confirm(base))
}

// sample may take as long as a whole read does, on a base that is unpacked as it is read. Progress may be nil.
func (f *fingerprint) sample(ctx context.Context, base disk.Device, progress func(done, total int64)) (sum digest, err error) {
	starts := append([]int64{0}, f.Landmarks[:]...)
	slices.Sort(starts)
	var ranges []disk.Range
	length := int64(remoteLandmarkSize)
	if !f.Server.isSet() {
		length = landmarkSize
		ranges = append(ranges, disk.Range{Offset: max(0, f.Size-tailSize), Length: tailSize})
	}
	for _, start := range slices.Compact(starts) {
		ranges = append(ranges, disk.Range{Offset: start, Length: length})
	}
	// The spots would have a packed base unpack every block, and cost a remote one a round trip each.
	for i := int64(0); i < spots && f.CRCBits == 0 && !f.Server.isSet(); i++ {
		ranges = append(ranges, disk.Range{Offset: f.Size / spots * i &^ (spotSize - 1), Length: spotSize})
	}
	buffer := make([]byte, min(landmarkSize, f.Size))
	for _, r := range ranges {
		piece, _ := sparse.Clip(buffer[:min(r.Length, f.Size)], r.Offset, f.Size)
		if len(piece) == 0 {
			continue
		}
		if progress != nil && r.Length == spotSize {
			progress(r.Offset, f.Size)
		}
		if err := cmp.Or(ctx.Err(), sparse.ReadFull(base, piece, r.Offset)); err != nil {
			return 0, err
		}
		sum += hashAt(r.Offset, piece)
	}
	return sum, nil
}

// storedCRC has no width unless the base can tell it without being read.
func storedCRC(ctx context.Context, base disk.Device) (crc.Sum, error) {
	packed, ok := base.(interface {
		StoredCRC(context.Context) (bits int, value uint64, err error)
	})
	if !ok {
		return crc.Sum{}, nil
	}
	bits, value, err := packed.StoredCRC(ctx)
	if width := crc.Width(bits); err == nil && (width == crc.Bits32 || width == crc.Bits64) {
		return crc.Sum{Width: width, Value: value}, nil
	}
	return crc.Sum{}, err
}

// wholeOf is what Whole would be for a base.
func (f *fingerprint) wholeOf(ctx context.Context, base disk.Device, options Options) (digest, error) {
	if f.CRCBits == 0 {
		return hashWhole(ctx, base, options)
	}
	sum, err := storedCRC(ctx, base)
	if width := crc.Width(f.CRCBits); err == nil && sum.Width != width {
		sum, err = crc.Of(ctx, width, base, options.Progress)
	}
	return digest(sum.Value), err
}

// hashWhole leaves out runs of zeros, and so does not depend on which of them are holes.
func hashWhole(ctx context.Context, base disk.Device, options Options) (sum digest, err error) {
	err = sparse.Walk(ctx, base, options.Progress, func(chunk []byte, off int64) error {
		sum += hashAt(off, chunk)
		return nil
	})
	return sum, err
}
