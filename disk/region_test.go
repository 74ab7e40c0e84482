package disk

import (
	"bytes"
	"errors"
	"io"
	"math"
	"testing"
)

// spyDevice counts reads, and fails them while err is set.
type spyDevice struct {
	Device
	reads int
	err   error
}

func (d *spyDevice) ReadAt(p []byte, off int64) (int, error) {
	d.reads++
	if d.err != nil {
		return 0, d.err
	}
	return d.Device.ReadAt(p, off)
}

func TestRegionBounds(t *testing.T) {
	image := noise(1000)
	for name, c := range map[string]struct {
		start, size, present, off int64
		length                    int
		want                      error
	}{
		"all of it":          {100, 200, 200, 0, 200, nil},
		"last byte":          {100, 200, 200, 199, 1, nil},
		"one byte over":      {100, 200, 200, 199, 2, ErrOutside},
		"before the start":   {100, 200, 200, -1, 1, ErrOutside},
		"offset that wraps":  {100, 200, 200, math.MaxInt64, 2, ErrOutside},
		"up to the cut":      {900, 200, 100, 50, 50, nil},
		"across the cut":     {900, 200, 100, 50, 51, ErrCutOff},
		"past cut and end":   {900, 200, 100, 150, 51, ErrOutside},
		"wholly cut off":     {5000, 200, 0, 0, 1, ErrCutOff},
		"largest of windows": {1, math.MaxInt64 - 1, 999, 1 << 62, 1, ErrCutOff},
	} {
		t.Run(name, func(t *testing.T) {
			device := &spyDevice{Device: bytes.NewReader(image)}
			r := NewRegion(device, c.start, c.size, nil)
			if r.Size() != c.size || r.Present() != c.present {
				t.Errorf("%d of %d bytes present, want %d of %d", r.Present(), r.Size(), c.present, c.size)
			}
			direct := make([]byte, c.length)
			n, readErr := r.ReadAt(direct, c.off)
			block, blockErr := r.Block(c.off, c.length)
			if !errors.Is(readErr, c.want) || !errors.Is(blockErr, c.want) {
				t.Fatalf("got %v and %v, want %v", readErr, blockErr, c.want)
			}
			if c.want != nil {
				if device.reads != 0 {
					t.Error("a refused read reached the device")
				}
			} else if want := image[c.start+c.off:][:c.length]; !bytes.Equal(direct[:n], want) || !bytes.Equal(block, want) {
				t.Error("wrong bytes")
			}
		})
	}
}

func TestBlockRefusesWildSizes(t *testing.T) {
	r := NewRegion(bytes.NewReader(noise(1000)), 0, 1000, nil)
	for _, size := range []int{-1, math.MaxInt} {
		if _, err := r.Block(0, size); !errors.Is(err, ErrOutside) {
			t.Errorf("size %d: got %v", size, err)
		}
	}
}

func TestOnlyGoodBlocksAreCached(t *testing.T) {
	image, broken := noise(testBlock), errors.New("bad sector")
	device := &spyDevice{Device: bytes.NewReader(image), err: broken}
	r := NewRegion(device, 0, testBlock, nil)
	if _, err := r.Block(0, testBlock); !errors.Is(err, broken) {
		t.Fatalf("got %v, want the device's error", err)
	}
	device.err = nil
	for range 3 {
		if got, err := r.Block(0, testBlock); err != nil || !bytes.Equal(got, image) {
			t.Fatalf("wrong bytes, error %v", err)
		}
	}
	if device.reads != 2 {
		t.Errorf("%d reads reached the device, want 2", device.reads)
	}
	device.err = broken
	if _, err := r.ReadAt(make([]byte, testBlock), 0); !errors.Is(err, broken) {
		t.Errorf("got %v: ReadAt must bypass the cache", err)
	}
}

func TestImageThatShrankIsCutOff(t *testing.T) {
	r := NewRegion(&spyDevice{Device: bytes.NewReader(noise(1000)), err: io.EOF}, 0, 1000, nil)
	if _, err := r.ReadAt(make([]byte, 10), 0); !errors.Is(err, ErrCutOff) {
		t.Errorf("got %v", err)
	}
}
