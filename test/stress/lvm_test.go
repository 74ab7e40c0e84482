package stress

import "testing"

func TestInAScatteredLogicalVolume(t *testing.T) {
	for name, e := range map[string]Engine{"ext4": Ext(openExt, 1<<20, "-t", "ext4", "-O", "^has_journal"), "FAT12": FAT(openFAT, 1<<20, "-s", "1")} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e.InLVM, e.Xattrs, e.Share = true, false, 0.25
			RunRandom(t, e)
		})
	}
}
