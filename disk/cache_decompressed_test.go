package disk_test

import (
	"bytes"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func fillWith(value byte, calls *atomic.Int32) func([]byte) error {
	return func(into []byte) error {
		calls.Add(1)
		copy(into, bytes.Repeat([]byte{value}, len(into)))
		return nil
	}
}

func TestDecompressedBlocksStayWithinTheBudget(t *testing.T) {
	const budget, size = 1 << 20, 4096
	cache, calls := disk.NewCache(budget), new(atomic.Int32)
	region := disk.NewRegion(bytes.NewReader(make([]byte, 1<<20)), 0, 1<<20, cache)
	for off := range int64(2000) {
		for range 2 {
			if data, err := region.Decompressed(off*512, size, fillWith(byte(off), calls)); err != nil || data[size-1] != byte(off) {
				t.Fatalf("block %d: %v", off, err)
			}
		}
	}
	if used := cache.Stats().Bytes; calls.Load() != 2000 || used > budget || used < budget/2 {
		t.Errorf("%d blocks were decompressed, and the cache holds %d bytes", calls.Load(), used)
	}
	if stored, err := region.Block(1999*512, 512); err != nil || stored[0] != 0 {
		t.Errorf("the stored bytes are now % x, %v", stored[:1], err)
	}
}

func TestAFailedOrWronglySizedBlockIsDecompressedAgain(t *testing.T) {
	region, calls := disk.NewRegion(bytes.NewReader(make([]byte, 512)), 0, 512, nil), new(atomic.Int32)
	damaged := errors.New("damaged")
	if _, err := region.Decompressed(0, 10, func([]byte) error { return damaged }); !errors.Is(err, damaged) {
		t.Errorf("got %v", err)
	}
	for _, size := range []int{10, 20} {
		data, err := region.Decompressed(0, size, fillWith(7, calls))
		if testenv.Check(t, err); len(data) != size || data[size-1] != 7 {
			t.Errorf("got % x", data)
		}
	}
	for off, size := range map[int64]int{0: disk.MaxDecompressedSize + 1, 1: -1, -1: 10, 513: 10} {
		if _, err := region.Decompressed(off, size, fillWith(7, calls)); err == nil {
			t.Errorf("%d bytes at %d were not refused", size, off)
		}
	}
}

func TestReadersOfOneBlockShareItsDecompression(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		region, calls := disk.NewRegion(bytes.NewReader(make([]byte, 512)), 0, 512, nil), new(atomic.Int32)
		var readers sync.WaitGroup
		for range 8 {
			readers.Go(func() {
				data, err := region.Decompressed(0, 100, func(into []byte) error {
					time.Sleep(time.Second)
					return fillWith(7, calls)(into)
				})
				if err != nil || data[99] != 7 {
					t.Errorf("got % x, %v", data, err)
				}
			})
		}
		if readers.Wait(); calls.Load() != 1 {
			t.Errorf("it was decompressed %d times", calls.Load())
		}
	})
}
