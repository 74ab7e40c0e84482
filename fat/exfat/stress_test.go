package exfat_test

import (
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/internal/stress"
	"github.com/imgnfs/imgnfs/internal/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

var utc = exfat.Options{Location: time.UTC}

func openWritable(journal *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
	return exfat.OpenWritable(journal, utc, write)
}

func TestStress(t *testing.T) {
	for name, engine := range map[string]stress.Engine{
		"512": stress.ExFAT(openWritable, 4*testimage.MiB, "-c", "512", "-b", "16K"),
		"8K":  stress.ExFAT(openWritable, 8*testimage.MiB, "-c", "8K"),
	} {
		t.Run(name, func(t *testing.T) { stress.Run(t, engine) })
	}
}
