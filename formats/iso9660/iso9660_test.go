package iso9660_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/iso9660"
	"github.com/imgnfs/imgnfs/test/disctest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const sector = 2048

var engine = disctest.Engine(func(r *disk.Region) (volume.Volume, error) { return iso9660.Open(r, iso9660.Options{}) })

func deepTree() (tree volumetest.Tree) {
	for depth := range 18 {
		dir := strings.Repeat("d/", depth) + "d"
		tree = append(tree, testimage.Dir(dir), testimage.File(dir+"/file", depth))
	}
	return tree
}

func TestRockRidge(t *testing.T) {
	twin := testimage.File("twin", 4096)
	twin.Chunks = testimage.File("MiXed.c", 4096).Chunks
	// xorriso drops the slash at the end of a target.
	long := testimage.Symlink("link999", strings.Repeat("long/", 199)+"last")
	tree := slices.Concat(disctest.Without(testimage.UnixTree(), "link1000"), deepTree(), volumetest.Tree{twin, long, testimage.Symlink("absolute", "/etc/./../x"), testimage.Symlink("slash", "/")})
	t.Run("xorriso", func(t *testing.T) {
		// Only serial numbers tell that two empty files are one.
		tree := append(slices.Clip(tree), volumetest.File{Path: "also empty", LinkOf: "empty"})
		engine.Conforms(t, testimage.ISO(t, tree, "-J", "-joliet-long", "-hide-joliet", "nnn*", "-rr_reloc_dir", "rr_moved"), tree)
	})
	t.Run("genisoimage", func(t *testing.T) {
		// It cannot store the longest name or target, and stores a device's numbers in 16 bits.
		tree := disctest.Without(tree, "nnn", "link999", "nvme")
		engine.Conforms(t, testimage.Disc(t, tree, "-R"), tree)
	})
	t.Run("after XA", func(t *testing.T) {
		tree := deepTree()[:6]
		engine.Conforms(t, testimage.Disc(t, tree, "-R", "-XA"), tree)
	})
}

func TestJoliet(t *testing.T) {
	tree := append(disctest.Without(testimage.PortableTree(), "nnn"), testimage.File(strings.Repeat("é", 103), 3), testimage.File("README", 9))
	engine.Conforms(t, testimage.Disc(t, tree, "-J", "-joliet-long"), tree)
}

func TestPlainNames(t *testing.T) {
	tree := volumetest.Tree{testimage.Dir("BOOT"), testimage.File("BOOT/KERNEL", 5000), testimage.File("A.TXT", 1), testimage.File("EMPTY", 0), testimage.File("VOID", 0)}
	path := testimage.Disc(t, tree, "-V", "PLAIN")
	engine.Conforms(t, path, tree)
	volumetest.Find(t, engine.Open(t, path), "boot/kernel")
	engine.AgreesWithBlkid(t, path)
}

func TestAnEmptyTreeGivesWay(t *testing.T) {
	tree := volumetest.Tree{testimage.File("ONLY", 3000)}
	for _, options := range []string{"-R -J -hide ONLY", "-J -hide ONLY", "-R -J -hide-joliet ONLY", "-J -hide-joliet ONLY"} {
		t.Run(options, func(t *testing.T) { engine.Conforms(t, testimage.Disc(t, tree, strings.Fields(options)...), tree) })
	}
	if info := engine.Open(t, testimage.Disc(t, nil, "-R", "-J")).Info(); !info.Features.Has(volume.Owners) {
		t.Error("an empty disc is not read as Rock Ridge")
	}
}

func TestTimesHaveZones(t *testing.T) {
	path := filepath.Join(t.TempDir(), "disc.iso")
	testenv.Run(t, "env", "TZ=XXX+3:30", testenv.Tool(t, "genisoimage"), "-quiet", "-o", path, testimage.WriteTree(t, volumetest.Tree{testimage.File("A", 1)}))
	if got := volumetest.Find(t, engine.Open(t, path), "A").Modified; !got.Equal(testimage.Stamp) {
		t.Errorf("got %v", got.In(time.UTC))
	}
}

func compressibleTree() volumetest.Tree {
	f := testimage.File("text", 0)
	f.Size, f.Chunks = 700_001, []volumetest.Chunk{{Data: bytes.Repeat([]byte("so it goes "), 20_000)}, {Offset: 690_000, Data: testimage.Noise("end", 10_001)}}
	return volumetest.Tree{f, testimage.File("noise", 5000)}
}

func zisofs(t testing.TB, settings string) string {
	path := filepath.Join(t.TempDir(), "disc.iso")
	testenv.Run(t, "xorriso", "-outdev", path, "-padding", "0", "-zisofs", settings, "-map", testimage.WriteTree(t, compressibleTree()), "/", "-set_filter_r", "--zisofs", "/")
	return path
}

func TestZisofs(t *testing.T) {
	for _, settings := range []string{"block_size=32k", "block_size=128k", "version_2=on", "version_2=on:susp_z2=on"} {
		t.Run(settings, func(t *testing.T) {
			path := zisofs(t, settings)
			if text := volumetest.Find(t, engine.Open(t, path), "text"); text.Used > text.Size/10 {
				t.Fatalf("it takes %d bytes, so it is not compressed", text.Used)
			}
			engine.Conforms(t, path, compressibleTree())
		})
	}
}

func TestTheLastSessionIsServed(t *testing.T) {
	first, second := volumetest.Tree{testimage.File("old", 3000)}, volumetest.Tree{testimage.File("new", 4000)}
	t.Run("rewritten in place", func(t *testing.T) {
		path := testimage.ISO(t, first)
		testenv.Run(t, "xorriso", "-dev", path, "-map", testimage.WriteTree(t, second), "/")
		engine.Conforms(t, path, slices.Concat(first, second))
	})
	for _, gap := range []int64{0, 11_400} {
		t.Run(fmt.Sprint("after a gap of ", gap), func(t *testing.T) {
			path := testimage.Disc(t, first, "-R")
			start := int64(len(disctest.Bytes(t, path)))/sector + gap
			testimage.Patch(t, path, start*sector, disctest.Bytes(t, testimage.Disc(t, second, "-R", "-C", fmt.Sprint("0,", start), "-M", path)))
			engine.Conforms(t, path, slices.Concat(first, second))
		})
	}
	t.Run("but not another image", func(t *testing.T) {
		path := testimage.Disc(t, first, "-R")
		testimage.Patch(t, path, int64(len(disctest.Bytes(t, path))), disctest.Bytes(t, testimage.Disc(t, second, "-R")))
		engine.Conforms(t, path, first)
	})
}

// recordOf returns the directory record that has an identifier, and what follows it.
func recordOf(image []byte, identifier string) []byte {
	return image[bytes.Index(image, []byte(identifier))-33:]
}

// No tool makes such a file without writing all of it, so three records are joined. 7-Zip confirms the result.
func TestAFileOfSeveralExtents(t *testing.T) {
	const large = 1<<32 - sector
	path := testimage.Disc(t, volumetest.Tree{testimage.File("BIG1", sector), testimage.File("BIG2", 1), testimage.File("BIG3", 100)})
	image := disctest.Bytes(t, path)
	for i, name := range []string{"BIG1", "BIG2", "BIG3"} {
		r := recordOf(image, name)
		if r[33+3] = 'X'; i < 2 {
			r[25] |= 0x80
		}
		if i == 1 {
			for at, value := range map[int]uint32{2: 1000, 10: large} {
				binary.LittleEndian.PutUint32(r[at:], value)
				binary.BigEndian.PutUint32(r[at+4:], value)
			}
		}
	}
	testimage.Patch(t, path, 0, image)
	testenv.Check(t, os.Truncate(path, 1000*sector+large))
	want := testimage.File("BIGX", 0)
	want.Size = sector + large + 100
	want.Chunks = []volumetest.Chunk{{Data: testimage.Noise("BIG1", sector)}, {Offset: sector + large, Data: testimage.Noise("BIG3", 100)}}
	v := engine.Open(t, path)
	file := volumetest.Find(t, v, "BIGX")
	for _, off := range []int64{0, sector - 10, want.Size - 150} {
		got := make([]byte, 200)
		if n, _, err := v.Read(file.Ref, got, off); err != nil || file.Size != want.Size || !bytes.Equal(got[:n], want.Content(off, 200)) {
			t.Errorf("at %d: %d bytes of %d, %v", off, n, file.Size, err)
		}
	}
	if names := disctest.Names(t, v); !slices.Equal(names, []string{"BIGX"}) {
		t.Errorf("listed %q", names)
	}
	if listing := testenv.Run(t, "7zz", "l", "-slt", path); !strings.Contains(listing, fmt.Sprint("Size = ", want.Size)) {
		t.Error(listing)
	}
}

func TestEveryEntryCanBeReached(t *testing.T) {
	image := disctest.Bytes(t, testimage.Disc(t, volumetest.Tree{testimage.File("AAA", 1), testimage.File("BBB", 2), testimage.File("CCC", 3), testimage.File("DDD", 4)}))
	copy(recordOf(image, "BBB.")[33:], "AAA")
	copy(recordOf(image, "CCC.")[33:], "C/C")
	recordOf(image, "DDD.")[25] |= 4 // A resource fork.
	v := engine.InMemory(t, image)
	if names := disctest.Names(t, v); !slices.Equal(names, []string{"AAA", "AAA~2", "C_C"}) || volumetest.Find(t, v, "AAA~2").Size != 2 {
		t.Errorf("listed %q", names)
	}
}

func TestDamageFailsOneFile(t *testing.T) {
	sound := disctest.Bytes(t, zisofs(t, "default"))
	entry := func(image []byte, signature string) []byte {
		r := recordOf(image, "TEXT.;1")
		before, _, _ := bytes.Cut(r, []byte(signature))
		return r[len(before):]
	}
	data := func(image []byte) []byte {
		return image[binary.LittleEndian.Uint32(recordOf(image, "TEXT.;1")[2:])*sector:]
	}
	for name, damage := range map[string]func([]byte){
		"a missing extent":     func(image []byte) { recordOf(image, "TEXT.;1")[25] |= 0x80 },
		"an unknown type":      func(image []byte) { entry(image, "PX")[5] = 0xF0 },
		"a long entry":         func(image []byte) { entry(image, "ZF")[2] = 200 },
		"a wrong header":       func(image []byte) { data(image)[13] = 60 },
		"a wrong block offset": func(image []byte) { data(image)[23] = 1 },
		"a changed block":      func(image []byte) { data(image)[150]++ },
		"a loop of continuations": func(image []byte) {
			ce := entry(image, "PX")
			at := len(image) - len(ce)
			copy(ce, "CE")
			for offset, value := range map[int]int{4: at / sector, 12: at % sector, 20: int(ce[2])} {
				binary.LittleEndian.PutUint32(ce[offset:], uint32(value))
			}
		},
	} {
		image := slices.Clone(sound)
		damage(image)
		v := engine.InMemory(t, image)
		text := disctest.Names(t, v)[1]
		if err := disctest.ReadFile(v, text); !errors.As(err, new(*volume.CorruptError)) {
			t.Errorf("%s: got %v", name, err)
		}
		if err := disctest.ReadFile(v, "noise"); err != nil {
			t.Errorf("%s: the other file: %v", name, err)
		}
	}
}

func TestAnImageThatIsCutShort(t *testing.T) {
	image := disctest.Bytes(t, testimage.Disc(t, volumetest.Tree{testimage.File("A", 10), testimage.File("B", 400_000)}, "-no-pad"))
	v := engine.InMemory(t, image[:len(image)/2])
	if c := v.Info().Conditions; len(c) != 1 || c[0].Kind != volume.CutOff || disctest.ReadFile(v, "A") != nil || disctest.ReadFile(v, "B") == nil {
		t.Errorf("conditions %v, or the wrong files can be read", c)
	}
}

func TestHandlesStayTheSame(t *testing.T) { engine.KeepsHandles(t) }

func FuzzVolume(f *testing.F) {
	tree := slices.Concat(deepTree()[:20], volumetest.Tree{testimage.Symlink("link", strings.Repeat("a/", 100)), {Path: "hard", LinkOf: "d/d/file"}})
	engine.Fuzz(f, []string{zisofs(f, "default"), testimage.Disc(f, tree, "-R", "-no-pad"), testimage.Disc(f, tree[:6], "-J", "-no-pad")})
}
