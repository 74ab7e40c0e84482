package mbr_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// strictDevice fails the test on a read outside the image, and fails reads that start at badOffset.
type strictDevice struct {
	*bytes.Reader
	t         *testing.T
	badOffset int64
}

var errBadSector = errors.New("bad sector")

func (d strictDevice) ReadAt(p []byte, off int64) (int, error) {
	if off < 0 || off > d.Size()-int64(len(p)) {
		d.t.Fatalf("read of %d bytes at %d, on a disk of %d", len(p), off, d.Size())
	}
	if off == d.badOffset {
		return 0, errBadSector
	}
	return d.Reader.ReadAt(p, off)
}

func TestReadErrors(t *testing.T) {
	image, want := sample(t, 512, gptScript)
	if _, err := mbr.Read(strictDevice{bytes.NewReader(image), t, 0}, 0); !errors.Is(err, errBadSector) {
		t.Errorf("with a bad first sector: got %v", err)
	}
	got, err := mbr.Read(strictDevice{bytes.NewReader(image), t, 512}, 0)
	testenv.Check(t, err)
	if len(got.Partitions) != len(want.Partitions) || len(got.Warnings) != 1 {
		t.Errorf("with a bad primary header: got %+v", got)
	}
	if _, err := mbr.Read(strictDevice{bytes.NewReader(image[:8192]), t, 512}, 0); !errors.Is(err, errBadSector) {
		t.Errorf("with a bad primary header and no backup: got %v", err)
	}
}

func TestRandomCorruption(t *testing.T) {
	eachSectorSize(t, func(t *testing.T, sector int) {
		image, _ := sample(t, sector, logicalScript)
		targets := []int{entriesAt}
		for _, link := range links(image, sector) {
			targets = append(targets, link+entriesAt)
		}
		corruptOften(t, image, targets, func() {})

		image, _ = sample(t, sector, gptScript)
		targets = []int{entriesAt, sector, sector + 32, 2 * sector, len(image) - sector}
		corruptOften(t, image, targets, func() {})
		corruptOften(t, image, targets, func() { reseal(image, sector) })
	})
}

// corruptOften reads the image with a few bytes changed after the targets, and perhaps cut short.
func corruptOften(t *testing.T, image []byte, targets []int, seal func()) {
	const reach = 66
	random, sound := rand.New(rand.NewPCG(1, 2)), bytes.Clone(image)
	for round := range 1500 {
		for range 1 + random.IntN(6) {
			values := []byte{0, 5, 0x80, 0xEE, 0xFF, byte(random.Uint32())}
			image[targets[random.IntN(len(targets))]+random.IntN(reach)] = values[random.IntN(len(values))]
		}
		seal()
		size := len(image)
		if round%4 == 0 {
			size >>= random.IntN(18)
		}
		table, err := mbr.Read(strictDevice{bytes.NewReader(image[:size]), t, -1}, 0)
		if _, lost := errors.AsType[*mbr.GPTError](err); err != nil && !lost && !errors.Is(err, mbr.ErrNoTable) {
			t.Fatalf("round %d: %v", round, err)
		}
		if err == nil && !wellFormed(table) {
			t.Fatalf("round %d: %+v", round, table)
		}
		for _, at := range targets {
			copy(image[at:][:reach], sound[at:])
		}
	}
}

func wellFormed(table *mbr.Table) bool {
	previous := 0
	for _, p := range table.Partitions {
		if p.Number <= previous || p.Start < 0 || p.Size <= 0 || p.Start+p.Size < 0 {
			return false
		}
		previous = p.Number
	}
	return len(table.Partitions)+len(table.Warnings) > 0
}
