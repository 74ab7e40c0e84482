package tree_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func newFAT(t testing.TB, size int64, clusterSize int) *fattest.Card {
	return fattest.Insert(t, func(j *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
		return fat.OpenWritable(j, fat.Options{Location: time.UTC}, write)
	}, testimage.FAT(t, size, nil, "-s", strconv.Itoa(clusterSize/512), "-F", map[bool]string{false: "16", true: "32"}[size/int64(clusterSize) > 1<<16]))
}

func newExFAT(t testing.TB, size int64, clusterSize int) *fattest.Card {
	return fattest.Insert(t, func(j *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
		return exfat.OpenWritable(j, exfat.Options{Location: time.UTC}, write)
	}, testimage.ExFAT(t, size, nil, "-c", strconv.Itoa(clusterSize)))
}

var formats = map[string]func(testing.TB, int64, int) *fattest.Card{"FAT": newFAT, "exFAT": newExFAT}

// onBoth runs a test on an empty volume of each format, and then fsck.
func onBoth(t *testing.T, mebibytes int64, clusterSize int, test func(*fattest.Card)) {
	for name, format := range formats {
		t.Run(name, func(t *testing.T) {
			c := format(t, mebibytes*testimage.MiB, clusterSize)
			test(c)
			c.Eject()
		})
	}
}
