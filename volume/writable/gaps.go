package writable

import (
	"errors"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxInlineGap is how many zeros a change stores by itself. A client's writes overtake each other by
	// that much, and must not pay for a flush.
	maxInlineGap = 8 << 20

	// A step is sized to take about stepTime with its flush, which is what other changes wait for.
	minStep, maxStep = 1 << 20, 16 << 20
	stepTime         = 100 * time.Millisecond
)

// gapFiller is an [Editor] of a format without holes, which can store a gap's zeros ahead of a change.
type gapFiller interface {
	// ValidLength is how much of a file is stored.
	ValidLength(file volume.Ref) (int64, error)
	// DefersZeros reports whether SetAttr leaves a gap of this length unwritten.
	DefersZeros(length int64) bool
	// StoreZeros raises the valid length, and the size and modification time only if it must.
	StoreZeros(file volume.Ref, upTo int64) error
}

// longGapError stops a change that has passed all its checks, until its file is stored up to end.
type longGapError struct {
	file volume.Ref
	end  int64
	// size is what the change needs room for.
	size int64
}

func (*longGapError) Error() string { return "the gap before the change has to be filled first" }

// checkGap comes before a change that needs a file to be stored up to end, and to have room for size bytes.
func (e *editor) checkGap(file volume.Attr, end, size int64, mayDefer bool) error {
	// Once the transaction has begun to change things, the file may be its own.
	if e.maxGap == 0 || end <= e.maxGap || e.tx.Touched() {
		return nil
	}
	filler, ok := e.engine.(gapFiller)
	if !ok {
		return nil
	}
	valid, err := filler.ValidLength(file.Ref)
	if err != nil || end-valid <= e.maxGap || mayDefer && filler.DefersZeros(end-valid) {
		return err
	}
	// With too little room the engine refuses the change before it writes, which leaves the file as it is.
	if usage, err := e.Usage(); err != nil || size-file.Used > usage.FreeBytes {
		return err
	}
	return e.recordErr(&longGapError{file.Ref, end, size})
}

// narrow stores up to step more zeros. Others may have changed the file since the gap was found.
func (e *editor) narrow(gap *longGapError, step int64) error {
	attr, err := e.Attr(gap.file)
	if err != nil {
		return err
	}
	filler := e.engine.(gapFiller)
	valid, err := filler.ValidLength(gap.file)
	if err != nil || valid >= gap.end {
		return err
	}
	upTo := min(valid+step, gap.end)
	if upTo > attr.Size {
		e.modify(gap.file)
		e.v.verifiers.clear(e.tx, gap.file)
	}
	return filler.StoreZeros(gap.file, upTo)
}

// updateInSteps fills a gap until the change can be made. It tries the change after each step, so it stops
// as soon as the room, the file or the right to change it is gone.
func (v *fileSystem) updateInSteps(how volume.Transaction, change func(volume.Editor) error, gap *longGapError) error {
	how.BeforeFill()
	if err := v.admit(gap); err != nil {
		return err
	}
	defer v.dismiss(gap)
	for step := int64(minStep); ; {
		took, err := v.fillStep(gap, step)
		if err != nil {
			return err
		}
		if took < stepTime/2 {
			step = min(2*step, maxStep)
		} else if took > 2*stepTime {
			step = max(step/2, minStep)
		}
		var stillOpen bool
		err = v.updateAndAwait(how, change, min(step, maxInlineGap))
		if gap, stillOpen = errors.AsType[*longGapError](err); !stillOpen {
			return err
		}
	}
}

// admit refuses a gap that does not fit beside those that are being filled. They would all run out of room half-way.
func (v *fileSystem) admit(gap *longGapError) error {
	v.writer.Lock()
	defer v.writer.Unlock()
	if v.closed {
		return volume.ErrReadOnly
	}
	sizes := map[volume.Ref]int64{gap.file: gap.size}
	for _, other := range v.gaps {
		sizes[other.file] = max(sizes[other.file], other.size)
	}
	var needed int64
	for file, size := range sizes {
		// The fill of a file that is gone ends at its next step.
		if attr, err := v.Attr(file); err == nil {
			needed += max(size-attr.Used, 0)
		}
	}
	usage, err := v.Usage()
	if err != nil {
		return err
	}
	if needed > usage.FreeBytes {
		return volume.ErrNoSpace
	}
	v.gaps = append(v.gaps, gap)
	return nil
}

func (v *fileSystem) dismiss(gap *longGapError) {
	v.writer.Lock()
	defer v.writer.Unlock()
	v.gaps = slices.DeleteFunc(v.gaps, func(other *longGapError) bool { return other == gap })
}

// fillStep makes its zeros durable, even for an unstable change. They would otherwise pile up in the host's
// cache, and the next flush that anyone asks for would wait for them all.
func (v *fileSystem) fillStep(gap *longGapError, step int64) (time.Duration, error) {
	v.filling.Lock()
	defer v.filling.Unlock()
	start := time.Now()
	err := v.updateAndAwait(volume.Transaction{}, func(e volume.Editor) error { return e.(*editor).narrow(gap, step) }, 0)
	return time.Since(start), err
}
