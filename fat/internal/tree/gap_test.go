package tree_test

import (
	"bytes"
	"log/slog"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/stress"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestAPowerCutWhileAGapFills(t *testing.T) {
	const size, far = 13 * testimage.MiB, 9*testimage.MiB + 700
	t.Run("FAT", func(t *testing.T) {
		cutWhileFilling(t, testimage.FAT(t, size, nil), far, func(j *disk.Journal, o volume.WriteOptions) (volume.Writable, error) {
			return fat.OpenWritable(j, fat.Options{}, o)
		})
	})
	t.Run("exFAT", func(t *testing.T) {
		cutWhileFilling(t, testimage.ExFAT(t, size, nil), far, func(j *disk.Journal, o volume.WriteOptions) (volume.Writable, error) {
			return exfat.OpenWritable(j, exfat.Options{}, o)
		})
	})
}

// cutWhileFilling cuts the power at each flush of a far write into clusters that hold old data.
func cutWhileFilling(t *testing.T, path string, far int64, opener stress.Opener) {
	t.Parallel()
	card := fattest.Insert(t, opener, path)
	card.Put("file", bytes.Repeat([]byte{0xEE}, int(card.Free())))
	card.Must(card.Set("file", volume.Settings{Size: new(int64(3))}))
	card.Eject()
	image, err := simdisk.Load(path)
	card.Must(err)
	open := func(m *simdisk.Machine) volume.Writable {
		logger := slog.New(slog.DiscardHandler)
		j, err := disk.OpenJournal(disk.NewRegion(m.Disk(), 0, image.Size(), nil), disk.JournalOptions{State: m.Folder(), Name: "x", Writable: true, Logger: logger})
		card.Must(err)
		v, err := opener(j, volume.WriteOptions{FlushDelay: -1, Logger: logger})
		card.Must(err)
		return v
	}

	machine := simdisk.New(image)
	v := open(machine)
	file := volumetest.Find(t, v, "file").Ref
	var moments []*simdisk.Moment
	machine.SetHook(func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
		if io.Kind == simdisk.Flush {
			moments = append(moments, now())
		}
		return simdisk.Proceed
	})
	card.Must(v.Update(volume.Transaction{BeforeFill: func() {}}, func(e volume.Editor) error { return e.Write(file, []byte("end"), far) }))
	moments = append(moments, machine.Now())

	want, got, sizes := make([]byte, far+3), make([]byte, far+4), map[int]bool{}
	copy(want, "\xEE\xEE\xEE")
	copy(want[far:], "end")
	copyOnHost, err := os.OpenFile(path, os.O_RDWR, 0)
	card.Must(err)
	defer copyOnHost.Close()
	var length int
	for seed, moment := range moments {
		after := moment.Cut(uint64(seed))
		v := open(after)
		length, _, err = v.Read(file, got, 0)
		if sizes[length] = true; err != nil || !bytes.HasPrefix(want, got[:length]) {
			t.Errorf("after cut %d: %v, or %d bytes that were not written to the file", seed, err, length)
		}
		card.Must(v.Close())
		testenv.Check(t, after.Image().Store(copyOnHost, image))
		image = after.Image()
		testimage.Fsck(t, path)
	}
	if length != len(want) || len(sizes) < 3 {
		t.Errorf("the cuts left the sizes %v, and the last %d; want steps up to %d", sizes, length, len(want))
	}
}
