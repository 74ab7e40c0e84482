package disk_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestAFlushFailsOnceAWriteHasTakenTheError(t *testing.T) {
	for range 100 {
		if err := overlapWithFlush(syscall.ENOSPC, func(m disk.Medium) { _, _ = m.WriteAt(nil, 0) }); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("the flush gives %v", err)
		}
	}
}

// thinDevice returns a loop device over a sparse file, and the pool of 1 MiB that the file draws on.
func thinDevice(t *testing.T) (device, pool string) {
	testenv.NeedRoot(t)
	pool = t.TempDir()
	if err := syscall.Mount("pool", pool, "tmpfs", 0, "size=1M"); err != nil {
		testenv.Missing(t, "the right to mount")
	}
	t.Cleanup(func() { testenv.Check(t, syscall.Unmount(pool, syscall.MNT_DETACH)) })
	backing := filepath.Join(pool, "thin")
	testenv.Check(t, errors.Join(os.WriteFile(backing, make([]byte, 2*blockSize), 0o600), os.Truncate(backing, 1<<20)))
	reader := testenv.NewReader(t)
	reader.Insert(backing)
	return reader.Path, pool
}

func TestAWriteBackThatLinuxLostFailsEveryVolume(t *testing.T) {
	device, pool := thinDevice(t)
	// Linux keeps a device's cache for as long as anybody has it open.
	bystander, err := os.Open(device)
	testenv.Check(t, err)
	defer bystander.Close()
	file, err := disk.OpenWritable(device)
	testenv.Check(t, err)
	state := disk.HostFolder(t.TempDir())
	var volumes [2]rig
	for i := range volumes {
		j, err := openPartition(file, state, i)
		testenv.Check(t, err)
		defer j.Close()
		volumes[i] = rig{Journal: j, t: t}.start()
	}
	filler := filepath.Join(pool, "filler")
	if err := os.WriteFile(filler, make([]byte, 1<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the pool is not full: %v", err)
	}
	place, data := slotAt(slotCount-1).Offset, filled(7, largeSlot)
	written := volumes[1].finish(func(tx *disk.Tx) error { return tx.WriteData(data, place) })
	if volumes[0].Checkpoint() == nil {
		t.Fatal("the first volume's flush succeeded")
	}
	testenv.Check(t, os.Remove(filler))
	if volumes[1].Sync(written) == nil {
		t.Error("the second volume's commit succeeded")
	}
	if _, err := file.WriteAt(data, 0); err == nil || file.Flush() == nil {
		t.Error("the medium can be written or flushed again")
	}
	testenv.Check(t, file.Close())
	seen := make([]byte, largeSlot)
	if _, err := bystander.ReadAt(seen, volumeSize+place); err != nil || bytes.Equal(seen, data) {
		t.Errorf("the host still shows the data that it lost, or: %v", err)
	}
}
