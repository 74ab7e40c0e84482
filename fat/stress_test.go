package fat_test

import (
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/stress"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func openWritable(journal *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
	return fat.OpenWritable(journal, utc, write)
}

func TestStress(t *testing.T) {
	for name, engine := range map[string]stress.Engine{
		"FAT12": stress.FAT(openWritable, 2*testimage.MiB, "-F", "12", "-s", "1"),
		"FAT16": stress.FAT(openWritable, 5*testimage.MiB, "-F", "16", "-s", "2"),
		"FAT32": stress.FAT(openWritable, 33*testimage.MiB, "-F", "32", "-s", "1"),
	} {
		engine.Share = 0.5
		t.Run(name, func(t *testing.T) { stress.Run(t, engine) })
	}
}
