package fat_test

import (
	"testing"

	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func FuzzVolume(f *testing.F) {
	fattest.Fuzz(f, openWritable, nil,
		testimage.FAT(f, 128<<10, fattest.FuzzTree(), "--invariant", "-F", "12", "-s", "1"),
		testimage.FAT(f, 2200<<10, fattest.FuzzTree(), "--invariant", "-F", "16", "-s", "1"),
		make32(f, fattest.FuzzTree()...).save())
}
