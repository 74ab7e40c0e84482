package udf_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/udf"
	"github.com/imgnfs/imgnfs/test/disctest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var engine = disctest.Engine(func(r *disk.Region) (volume.Volume, error) { return udf.Open(r, udf.Options{}) })

// asMastered gives a tree the owner and modes that genisoimage's UDF stands for.
func asMastered(tree volumetest.Tree) volumetest.Tree {
	for i := range tree {
		if tree[i].UID, tree[i].GID, tree[i].Mode = 0, 0, 0o444; tree[i].Type == volume.Directory {
			tree[i].Mode = 0o555
		}
	}
	return tree
}

func bridge(t testing.TB, tree volumetest.Tree) string {
	return testimage.Disc(t, tree, "-udf", "-joliet-long", "-no-pad", "-V", "BRIDGE")
}

func smallTree() volumetest.Tree {
	return asMastered(volumetest.Tree{testimage.File("first", 9000), testimage.File("second", 10), testimage.Dir("dir"), testimage.File("dir/写真", 3000)})
}

func TestABridgeDisc(t *testing.T) {
	tree := asMastered(disctest.Without(testimage.PortableTree(), "nnn"))
	path := bridge(t, tree)
	engine.Conforms(t, path, tree)
	engine.AgreesWithBlkid(t, path)
}

func mkudffs(t testing.TB, options string) string {
	path := testimage.Blank(t, 8*testimage.MiB)
	testenv.Run(t, "mkudffs", slices.Concat([]string{"--label=Grüße"}, strings.Fields(options), []string{path})...)
	return path
}

func TestWhatMkudffsMakes(t *testing.T) {
	for _, options := range []string{
		"-r 1.02 -b 512", "-r 1.50 -b 1024", "-r 2.00 -b 4096", "-r 2.01 -b 8192", "-b 2048 --ad=short --noefe", "--ad=long --strategy=4096",
		"-m cdrw", "-m dvdrw -r 1.50", "-m cdr -r 1.50", "-m dvdr -r 2.01", "-m cdr --closed", "-m bdr -r 2.50", "-m bdr -r 2.60",
	} {
		t.Run(options, func(t *testing.T) {
			path := mkudffs(t, options)
			v := engine.Open(t, path)
			if names, info := disctest.Names(t, v), v.Info(); len(names) > 0 || len(info.Conditions) > 0 || info.Label != "Grüße" {
				t.Errorf("names %q, %+v", names, info)
			}
			// udfinfo finds a virtual allocation table only at the very end.
			if strings.HasPrefix(options, "-m") && !strings.Contains(options, "rw") {
				return
			}
			usage, _ := v.Usage()
			if want := testenv.Run(t, "udfinfo", path); !strings.Contains(want, fmt.Sprintf("\nfreeblocks=%d\n", usage.FreeBytes/int64(v.Info().BlockSize))) ||
				!strings.Contains(want, "\nuuid="+v.Info().UUID+"\n") {
				t.Errorf("%+v and UUID %s, but udfinfo says\n%s", usage, v.Info().UUID, want)
			}
		})
	}
}

func TestPartitionsThatMoveBlocks(t *testing.T) {
	tree := smallTree()
	for name, remap := range remappings {
		t.Run(name, func(t *testing.T) {
			path := remapped(t, remap)
			engine.Conforms(t, path, tree)
			if name != "metadata" {
				return
			}
			out := t.TempDir()
			testenv.Run(t, "7zz", "x", "-tudf", "-o"+out, path)
			if got, err := os.ReadFile(filepath.Join(out, "first")); err != nil || !bytes.Equal(got, testimage.Noise("first", 9000)) {
				t.Errorf("7-Zip reads %d other bytes, %v", len(got), err)
			}
		})
	}
}

func TestTheMirrorStandsIn(t *testing.T) {
	m := load(t, bridge(t, smallTree()))
	file := m.toMetadata(4)
	clear(m.block(file))
	testenv.Check(t, disctest.ReadFile(engine.InMemory(t, m.image), "first"))
}

func TestTheReserveDescriptorsAndTheLastAnchorStandIn(t *testing.T) {
	m := load(t, bridge(t, smallTree()))
	m.logical[100]++
	clear(m.block(256))
	v := engine.InMemory(t, m.image)
	if c := v.Info().Conditions; len(c) != 1 || c[0].Kind != volume.Damaged || disctest.ReadFile(v, "first") != nil {
		t.Errorf("conditions %v, or the file cannot be read", c)
	}
}

func TestAnAnchorAtTheEndLeadsToTheLastSession(t *testing.T) {
	m := load(t, bridge(t, smallTree()))
	first, start := le.Uint32(m.block(256)[20:]), m.end()
	copy(m.logical[85:], "SECOND")
	for i := range uint32(6) {
		block := m.add()
		copy(block, m.block(first+i))
		put(block, 12, start+i)
		reseal(block)
	}
	copy(m.logical[85:], "BRIDGE")
	anchor := m.add()
	put(anchor, 16, 6*sector, start)
	seal(anchor, 2, m.end()-1, 512)
	if label := engine.InMemory(t, m.image).Info().Label; label != "SECOND" {
		t.Errorf("the label is %q", label)
	}
}

func TestDamageFailsOneFile(t *testing.T) {
	path := bridge(t, smallTree())
	const sizeAt, descriptorsAt = 56, 176
	for name, damage := range map[string]func(m *master, entry []byte){
		"a wrong CRC":       func(_ *master, entry []byte) { entry[sizeAt]++ },
		"too few extents":   func(_ *master, entry []byte) { entry[sizeAt+2]++; reseal(entry) },
		"an extent outside": func(_ *master, entry []byte) { entry[descriptorsAt+7] = 1; reseal(entry) },
		"a wrong identifier": func(m *master, _ []byte) {
			m.image[bytes.Index(m.image, []byte("\x08first"))-38+4]++
		},
		"a loop of extents": func(m *master, entry []byte) {
			block := le.Uint32(entry[descriptorsAt+4:])
			put(entry, descriptorsAt, 3<<30|sector)
			reseal(entry)
			list := m.block(m.start + block)
			put(list, 20, 8, 3<<30|sector, block)
			seal(list, 258, block, 32)
		},
	} {
		m := load(t, path)
		damage(m, m.block(m.start+uint32(volumetest.Find(t, engine.Open(t, path), "first").Ref.ID)))
		v := engine.InMemory(t, m.image)
		if err := disctest.ReadFile(v, "first"); !errors.As(err, new(*volume.CorruptError)) {
			t.Errorf("%s: got %v", name, err)
		}
		if err := disctest.ReadFile(v, "second"); err != nil {
			t.Errorf("%s: the other file: %v", name, err)
		}
	}
}

func TestHandlesStayTheSame(t *testing.T) { engine.KeepsHandles(t) }

func FuzzVolume(f *testing.F) {
	paths := []string{bridge(f, smallTree())}
	for _, name := range []string{"metadata", "sparable", "virtual"} {
		paths = append(paths, remapped(f, remappings[name]))
	}
	engine.Fuzz(f, paths, func(changed, sound []byte) {
		for at := 0; at+sector <= len(sound); at += sector {
			if block := changed[at:][:sector]; !bytes.Equal(block, sound[at:][:sector]) && le.Uint16(sound[at+2:])|1 == 3 && le.Uint16(block[10:]) <= sector-16 {
				reseal(block)
			}
		}
	})
}
