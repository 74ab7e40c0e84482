package exfat_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var (
	le     = binary.LittleEndian
	utc    = exfat.Options{Location: time.UTC}
	sample = testimage.File("sample", 10_000)
)

// The tests keep their own idea of the format. These are offsets in an entry set.
const (
	cluster = 4096
	slot    = 32

	setModified    = 12
	setHundredths  = 21
	setOffset      = 23
	setFlags       = slot + 1
	setNameLength  = slot + 3
	setNameHash    = slot + 4
	setValidLength = slot + 8
	setFirst       = slot + 20
	setLength      = slot + 24
	noFatChain     = 2
)

func openWritable(journal *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
	return exfat.OpenWritable(journal, utc, write)
}

func openFile(t testing.TB, path string) volume.Volume {
	t.Helper()
	v, err := exfat.Open(testimage.Region(t, path, nil), utc)
	testenv.Check(t, err)
	return v
}

// image is a small volume, held in memory for patching.
type image struct {
	testing.TB
	data []byte
}

func load(t testing.TB, path string) *image {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	return &image{t, data}
}

// makeImage gives the first, third and so on of the nodes with contents a chain in the FAT.
func makeImage(t testing.TB, tree ...volumetest.File) *image {
	t.Helper()
	return load(t, testimage.ExFAT(t, 2*testimage.MiB, tree, "-c", "4K", "-b", "16K"))
}

func (m *image) tryOpen() (volume.Volume, error) {
	return exfat.Open(disk.NewRegion(bytes.NewReader(m.data), 0, int64(len(m.data)), nil), utc)
}

func (m *image) card() *fattest.Card {
	path := testimage.Blank(m, 0)
	testimage.Patch(m, path, 0, m.data)
	return fattest.Insert(m, openWritable, path)
}

// cluster returns the image from the start of a cluster.
func (m *image) cluster(c uint32) []byte {
	return m.data[int(le.Uint32(m.data[88:]))*512+int(c-2)*cluster:]
}

func (m *image) link(c, next uint32) { le.PutUint32(m.data[le.Uint32(m.data[80:])*512+4*c:], next) }

// special returns the image from the root's first entry of a type.
func (m *image) special(kind byte) []byte {
	rest := m.cluster(le.Uint32(m.data[96:]))
	for rest[0] != kind {
		rest = rest[slot:]
	}
	return rest
}

// set returns the image from the entry set of a short ASCII name.
func (m *image) set(name string) []byte {
	m.Helper()
	want := []byte{0xC1, 0}
	for _, b := range []byte(name + "\x00") {
		want = append(want, b, 0)
	}
	at := bytes.Index(m.data, want)
	if at < 0 {
		m.Fatalf("no entry %q", name)
	}
	return m.data[at-2*slot:]
}

func (m *image) first(name string) uint32 { return le.Uint32(m.set(name)[setFirst:]) }

// edit changes a set, and mends its checksum.
func (m *image) edit(name string, change func(set []byte)) {
	set := m.set(name)
	change(set)
	testimage.SealExFATSet(set)
}

func rotatingSum(sum uint32, data []byte) uint32 {
	for _, b := range data {
		sum = (sum>>1 | sum<<31) + uint32(b)
	}
	return sum
}

// sealBoot mends the checksum of a boot region.
func sealBoot(region []byte) {
	sum := rotatingSum(rotatingSum(rotatingSum(0, region[:106]), region[108:112]), region[113:11*512])
	copy(region[11*512:], bytes.Repeat(le.AppendUint32(nil, sum), 128))
}

func expectSample(c *fattest.Card) {
	c.Helper()
	c.ExpectContents(sample.Path, sample.Content(0, sample.Size))
}
