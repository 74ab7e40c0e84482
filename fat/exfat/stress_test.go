package exfat_test

import (
	"testing"

	"github.com/imgnfs/imgnfs/test/stress"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestStress(t *testing.T) {
	for name, engine := range map[string]stress.Engine{
		"512": stress.ExFAT(openWritable, 4*testimage.MiB, "-c", "512", "-b", "16K"),
		"8K":  stress.ExFAT(openWritable, 8*testimage.MiB, "-c", "8K"),
	} {
		engine.Share = 0.5
		t.Run(name, func(t *testing.T) { stress.Run(t, engine) })
	}
}
