package fat_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestEntryThatLeadsAstrayIsDamage(t *testing.T) {
	m := make32(t, nested...)
	for target, mention := range map[int]string{
		m.start("TOP"):   "more than one entry",
		m.start("MID"):   "more than one entry",
		m.start("OTHER"): "more than one entry",
		m.start("LEAF"):  `neither "." nor ".."`,
		0:                "no subdirectory",
		1:                "no subdirectory",
		int(m.data[44]):  "no subdirectory",
		0xFFF0:           "no subdirectory",
	} {
		copy(m.cluster(m.start("MID"))[3*slotSize:], shortEntry("ASTRAY", attrDirectory, target, 0))
		v := m.open()
		_, err := names(t, v, volumetest.Find(t, v, "TOP/MID/ASTRAY").Ref)
		expectCorrupt(t, err, mention)
		testimage.ExpectContent(t, v, nested[2])
		expectNames(t, v, "OTHER")
	}
}

// fill gives the empty directory DIR consecutive clusters that are full of entries.
func (m *image) fill(clusters int, entry func(int) []byte) {
	first := m.start("DIR")
	m.linkAll(sequence(first, clusters))
	for s := 2; s < clusters*slotsPerSector; s++ {
		copy(m.cluster(first)[s*slotSize:], entry(s))
	}
}

func numbered(s int) []byte { return shortEntry(fmt.Sprint("F", s), 0, 0, 0) }

func TestLoopingDirectoryIsListedOnce(t *testing.T) {
	m := make16(t, testimage.Dir("DIR"))
	first := m.start("DIR")
	m.link(first, first)
	expectNames(t, m.open(), "DIR") // the loop is behind the end mark

	m.fill(3, numbered)
	m.link(first+2, first+1)
	v := m.open()
	dir := volumetest.Find(t, v, "DIR").Ref
	got, err := names(t, v, dir)
	expectCorrupt(t, err, "loops")
	if len(got) != 3*slotsPerSector-2 {
		t.Errorf("listed %q", got)
	}
	_, err = v.Lookup(dir, "absent")
	expectCorrupt(t, err, "loops")
}

func TestDirectoryEndsAt65536Entries(t *testing.T) {
	const limit = 1 << 16
	m := make16(t, testimage.Dir("DIR"))
	for _, extra := range []int{0, 1} {
		m.fill(limit/slotsPerSector+extra, func(s int) []byte {
			if s < limit-1 {
				return []byte{deleted}
			}
			return numbered(s)
		})
		v := m.open()
		got, err := names(t, v, volumetest.Find(t, v, "DIR").Ref)
		if !slices.Equal(got, []string{"F65535"}) {
			t.Errorf("listed %q", got)
		}
		if extra == 0 {
			testenv.Check(t, err)
		} else {
			expectCorrupt(t, err, "more than 65536")
		}
	}
}

func TestFailedReadIsNeitherStaleNorRemembered(t *testing.T) {
	m := make16(t, nested...)
	ref := volumetest.Find(t, m.open(), "TOP/MID/LEAF").Ref
	v := m.open()
	m.failure = errors.New("the card was pulled")
	_, err := m.tryOpen()
	expectError(t, err, m.failure)
	_, err = v.Attr(ref)
	expectError(t, err, m.failure)
	_, err = v.Usage()
	expectError(t, err, m.failure)

	m.failure = nil
	testimage.ExpectContent(t, v, nested[2])
	if freeBytes(t, v) == 0 {
		t.Error("no free space")
	}
}

func TestRandomDamageIsSurvived(t *testing.T) {
	tree := volumetest.Tree{testimage.Dir("a"), testimage.Dir("a/Second level"), testimage.Dir("a/Second level/c"), testimage.Dir("d")}
	for i := range 24 {
		tree = append(tree, testimage.File(fmt.Sprintf("%s/A file with the number %d", tree[i%4].Path, i), i*70))
	}
	for _, m := range []*image{load(t, testimage.FAT(t, testimage.MiB, tree, "-s", "1")), make16(t, tree...), make32(t, tree...)} {
		targets := [][]byte{m.data[:64], m.table(0)[:300], m.table(2)[:128], m.cluster(2)[:80*sector]}
		whole, dataStart := m.data, len(m.data)-len(m.cluster(2))
		for seed := range uint64(600) {
			random := rand.New(rand.NewPCG(seed, 9))
			var saved [][]byte
			for _, target := range targets {
				saved = append(saved, bytes.Clone(target))
			}
			for range 1 + random.IntN(12) {
				target := targets[random.IntN(len(targets))]
				for range 1 + len(target)/2000 {
					target[random.IntN(len(target))] = byte(random.Uint32() >> (24 + random.IntN(9)))
				}
			}
			if seed%10 == 0 {
				m.data = whole[:random.IntN(dataStart+40*sector)]
			}
			if v, err := m.tryOpen(); err == nil {
				_, err := v.Usage()
				testenv.Check(t, err)
				explore(t, v, v.Root(), 0)
			}
			if t.Failed() {
				t.Fatalf("seed %d", seed)
			}
			m.data = whole
			for i, target := range targets {
				copy(target, saved[i])
			}
		}
	}
}

// explore reads everything, and accepts no failure but damage.
func explore(t *testing.T, v volume.Volume, dir volume.Ref, depth int) {
	check := func(err error) {
		if _, corrupt := errors.AsType[*volume.CorruptError](err); err != nil && !corrupt && !errors.Is(err, disk.ErrOutside) {
			t.Error(err)
		}
	}
	if depth > 10 {
		t.Fatal("the tree has a cycle")
	}
	found, err := names(t, v, dir)
	check(err)
	buffer := make([]byte, 4096)
	for _, name := range found {
		if name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") || !utf8.ValidString(name) {
			t.Errorf("unsafe name %q", name)
		}
		attr, err := v.Lookup(dir, name)
		check(err)
		if attr.Type == volume.Directory {
			explore(t, v, attr.Ref, depth+1)
			continue
		}
		for _, off := range []int64{0, attr.Size / 2} {
			n, _, err := v.Read(attr.Ref, buffer, off)
			if check(err); err == nil && int64(n) != min(attr.Size-off, int64(len(buffer))) {
				t.Errorf("%q: a short read of %d bytes at %d", name, n, off)
			}
		}
	}
}
