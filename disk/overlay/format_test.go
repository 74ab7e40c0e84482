package overlay_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"flag"
	"hash/crc32"
	"io"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var update = flag.Bool("update", false, "write the golden overlay")

const (
	goldenPath = "testdata/overlay-v1.gz"
	// Offsets in the golden overlay.
	versionAt, idAt, idSize = 16, 20, 8
	rootAt, leafAt          = cluster, 3 * cluster
)

var goldenBase = bytes.NewReader(bytes.Repeat([]byte("base"), 50_000))

var goldenOptions = overlay.Options{Writable: true, Stamp: "stamp", Landmarks: []int64{4096}}

func loadGolden(t testing.TB) []byte {
	t.Helper()
	packed, err := os.ReadFile(goldenPath)
	testenv.Check(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	testenv.Check(t, err)
	data, err := io.ReadAll(r)
	testenv.Check(t, err)
	return data
}

// reseal follows the manual, not the package.
func reseal(file []byte, at int) {
	sum := crc32.Update(uint32(at/sector), crc32.MakeTable(crc32.Castagnoli), file[at:][:sector-4])
	binary.LittleEndian.PutUint32(file[at+sector-4:], sum)
}

func TestTheFormatIsAsInTheGolden(t *testing.T) {
	path := newPath(t)
	o := open(t, path, goldenBase, goldenOptions)
	write(t, o, []byte("last"), goldenBase.Size()-4)
	write(t, o, []byte("first"), 2)
	testenv.Check(t, o.Close())
	made, err := os.ReadFile(path)
	testenv.Check(t, err)
	copy(made[idAt:][:idSize], "goldenID")
	reseal(made, 0)
	if *update {
		testenv.Check(t, os.WriteFile(goldenPath, []byte(testenv.RunWithInput(t, string(made), "gzip", "-9n")), 0o644))
	}
	if !bytes.Equal(made, loadGolden(t)) {
		t.Error("a new overlay differs from the golden")
	}
	testenv.Check(t, os.WriteFile(path, loadGolden(t), 0o600))
	o = open(t, path, goldenBase, overlay.Options{Stamp: "another"})
	expect(t, o, 0, []byte("bafirste"))
	expect(t, o, o.Size()-8, []byte("baselast"))
}

func TestABadFileIsRefusedAndLeftAsItIs(t *testing.T) {
	patched := func(at int, value byte, seal bool) []byte {
		file := loadGolden(t)
		if file[at] = value; seal {
			reseal(file, at/sector*sector)
		}
		return file
	}
	wiped := loadGolden(t)
	clear(wiped[leafAt:][:sector])
	for name, c := range map[string]struct {
		file []byte
		want error
	}{
		"text":                   {[]byte("my notes"), overlay.ErrNotOverlay},
		"a blank disk":           {make([]byte, mib), overlay.ErrNotOverlay},
		"a later version":        {patched(versionAt, 5, true), overlay.ErrVersion},
		"version 2 with no CRC":  {patched(versionAt, 2, true), overlay.ErrVersion},
		"a flipped header":       {patched(idAt, 0, false), overlay.ErrDamaged},
		"half a header":          {loadGolden(t)[:300], overlay.ErrDamaged},
		"no root":                {loadGolden(t)[:cluster], overlay.ErrDamaged},
		"a missing last cluster": {loadGolden(t)[:4*cluster+1], overlay.ErrDamaged},
		"a flipped entry":        {patched(leafAt, 0, false), overlay.ErrDamaged},
		"a zeroed page":          {wiped, overlay.ErrDamaged},
		"a cross-link":           {patched(leafAt+4, 2, true), overlay.ErrDamaged},
		"data in the root":       {patched(leafAt, 1, true), overlay.ErrDamaged},
	} {
		path := newPath(t)
		testenv.Check(t, os.WriteFile(path, c.file, 0o600))
		if _, err := overlay.Open(t.Context(), path, goldenBase, goldenOptions); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
		if after, _ := os.ReadFile(path); !bytes.Equal(after, c.file) {
			t.Errorf("%s: the file was changed", name)
		}
	}
}

// FuzzOpen changes the golden's metadata under good checksums. Whatever opens must then work.
func FuzzOpen(f *testing.F) {
	golden := loadGolden(f)
	f.Add(golden[:200], golden[rootAt:][:16], golden[leafAt:][:32], uint32(0))
	f.Add([]byte{}, []byte{}, []byte{0, 0, 0, 0, 4}, uint32(0))
	f.Add([]byte{}, []byte{0}, []byte{}, uint32(70_000))
	f.Fuzz(func(t *testing.T, header, root, leaf []byte, cut uint32) {
		file := bytes.Clone(golden)
		for at, start := range map[int][]byte{0: header, rootAt: root, leafAt: leaf} {
			copy(file[at:][:sector], start)
			reseal(file, at)
		}
		medium, err := simdisk.New(simdisk.Blank(0)).Folder().Create(fileName)
		testenv.Check(t, err)
		write(t, medium, file[:len(file)-int(cut%uint32(len(file)))], 0)
		o, err := overlay.New(t.Context(), medium, goldenBase, goldenOptions)
		if err != nil {
			return
		}
		want := read(t, o, 0, int(o.Size()))
		for off := 7; off < len(want); off += cluster {
			want[off]++
			write(t, o, want[off:][:1], int64(off))
		}
		testenv.Check(t, o.Close())
		o, err = overlay.New(t.Context(), medium, goldenBase, goldenOptions)
		testenv.Check(t, err)
		expect(t, o, 0, want)
	})
}
