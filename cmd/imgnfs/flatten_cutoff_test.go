package main

import (
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestFlattenWarnsOfADiskThatIsCutShort(t *testing.T) {
	ext, fat := testimage.Ext(t, mib, nil), testimage.FAT(t, mib, nil)
	gpt, vhd := testimage.Partitioned(t, "gpt", fat, ext), testimage.VirtualDisk(t, ext, "vhd-fixed")
	w := newWorkshop(t)
	put := func(name string, contents []byte) { testenv.Check(t, os.WriteFile(name, contents, 0o644)) }
	for _, c := range []struct {
		whole []byte
		kept  int
		sign  string
	}{
		{w.read(gpt), 5 * mib / 2, "524288 bytes too short for its partitions"},
		{w.read(ext), 3 * mib / 4, "too short for the volume"},
		{w.read(fat), 3 * mib / 4, "too short for the volume"},
		{testimage.Noise("unknown", mib), mib - 1, "in the middle of a sector"},
	} {
		half := len(c.whole) / 2
		put("set.001", c.whole[:half])
		put("set.002", c.whole[half:])
		expectSilence(w, "flatten --replace set.001 flat.img")
		put("set.002", c.whole[half:c.kept])
		w.succeeds("flatten --replace set.001 flat.img", "cut short", c.sign)
	}
	put("disk.vhd", w.read(vhd))
	expectSilence(w, "flatten --replace disk.vhd flat.img")
	for size, sign := range map[int]string{mib + 100: "no footer", mib / 2: "too short for the volume"} {
		put("disk.vhd", w.read(vhd)[:size])
		w.succeeds("flatten --replace disk.vhd flat.img", "cut short", sign)
	}
}

func expectSilence(w workshop, line string) {
	w.Helper()
	if got := w.run(line); got.code != 0 || got.stderr != "" {
		w.Errorf("%s: %+v", line, got)
	}
}
