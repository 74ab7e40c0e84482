package stress

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

const refillSteps = 8

var errGaveUp = errors.New("the contents gave up")

// refillRun gives one file new contents over and over. Some attempts give up, or fill the volume.
type refillRun struct {
	random *rand.Rand
	file   volume.Ref
	// versions are all that the file has held or is about to. Those before durable must never return.
	versions [][]byte
	durable  int
}

// refill cuts the power at every flush of such runs, and now and then between two writes. Unlike after
// a Write, the file must then be exactly one of its versions.
func (b *bench) refill() error {
	wanted, checked := b.amount(*crashStates, 40), 0
	for seed := *firstSeed + 1; checked < wanted; seed++ {
		states, err := b.refillOnce(seed)
		if err != nil {
			return fmt.Errorf("seed %d: %w", seed, err)
		}
		checked += states
	}
	b.t.Logf("%d crash states", checked)
	return nil
}

type refillPoint struct {
	*simdisk.Moment
	allowed [][]byte
}

func (b *bench) refillOnce(seed uint64) (states int, err error) {
	image, err := b.start(seed)
	if err != nil {
		return 0, err
	}
	machine, s := simdisk.New(image), setupFor(seed)
	r := &refillRun{random: rand.New(rand.NewPCG(seed, 3)), versions: [][]byte{nil}}
	var points []refillPoint
	err = b.with(machine, s, func(v volume.Writable) (err error) {
		if r.file, err = create(v, v.Root(), "file", volume.Regular); err != nil {
			return err
		}
		err = v.Sync()
		machine.SetHook(func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
			if io.Kind == simdisk.Flush || io.Kind == simdisk.Write && r.random.IntN(16) == 0 {
				points = append(points, refillPoint{now(), slices.Clone(r.versions[r.durable:])})
			}
			return simdisk.Proceed
		})
		for i := 0; i < refillSteps && err == nil; i++ {
			err = r.step(v, i)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	for i, point := range points {
		crashed := point.Cut(seed<<32 + uint64(i))
		if i%4 == 0 {
			crashed = point.Kill()
		}
		if _, err := b.checkState(crashed, s, r.random, func(v volume.Writable) error { return r.holdsOneOf(v, point.allowed) }); err != nil {
			return 0, fmt.Errorf("at point %d: %w", i, err)
		}
	}
	return len(points), b.fsck(machine.Image())
}

func (r *refillRun) step(v volume.Writable, number int) error {
	var pieces []volume.Piece
	var whole []byte
	for range r.random.IntN(8) {
		piece := volume.Piece{Hole: r.random.Int64N(3) * r.random.Int64N(5000)}
		piece.Data = testimage.Noise(fmt.Sprint(r.random.Int()), r.random.IntN(3)*r.random.IntN(6000))
		pieces, whole = append(pieces, piece), slices.Concat(whole, make([]byte, piece.Hole), piece.Data)
	}
	givesUp, how := number%3 == 2, volume.Transaction{Unstable: r.random.IntN(2) == 0}
	before := r.versions
	if !givesUp {
		r.versions = append(r.versions, whole)
	}
	err := v.Update(how, func(e volume.Editor) error {
		return e.(volume.Refiller).Refill(r.file, reusingOneBuffer(pieces, givesUp))
	})
	switch {
	case errors.Is(err, volume.ErrNoSpace), givesUp && errors.Is(err, errGaveUp):
		// A directory's block may now land on what was abandoned.
		r.versions = before
		if _, err = create(v, v.Root(), fmt.Sprint("dir", number), volume.Directory); errors.Is(err, volume.ErrNoSpace) {
			err = nil
		}
	case err == nil && !how.Unstable:
		r.durable = len(r.versions) - 1
	}
	return cmp.Or(err, r.holdsOneOf(v, r.versions[len(r.versions)-1:]))
}

func reusingOneBuffer(pieces []volume.Piece, givesUp bool) volume.Contents {
	return func(yield func(volume.Piece, error) bool) {
		var buffer []byte
		for _, piece := range pieces {
			if buffer = append(buffer[:0], piece.Data...); !yield(volume.Piece{Hole: piece.Hole, Data: buffer}, nil) {
				return
			}
		}
		if givesUp {
			yield(volume.Piece{}, errGaveUp)
		}
	}
}

func (r *refillRun) holdsOneOf(v volume.Volume, versions [][]byte) error {
	attr, err := v.Attr(r.file)
	if err != nil {
		return err
	}
	got := make([]byte, attr.Size)
	if _, _, err = v.Read(r.file, got, 0); err != nil {
		return err
	}
	if !slices.ContainsFunc(versions, func(version []byte) bool { return bytes.Equal(version, got) }) {
		return fmt.Errorf("the file's %d bytes are none of its %d possible versions", len(got), len(versions))
	}
	return nil
}
