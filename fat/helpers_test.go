package fat_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var (
	le  = binary.LittleEndian
	utc = fat.Options{Location: time.UTC}
)

// The tests keep their own idea of the format, so that they do not share the engine's mistakes.
const (
	sector = 512

	entryAttr      = 11
	entryCase      = 12
	entryCreated   = 13
	entryAccessed  = 18
	entryHigh      = 20
	entryWritten   = 22
	entryLow       = 26
	entrySize      = 28
	pieceChecksum  = 13
	slotSize       = 32
	attrDirectory  = 0x10
	deleted        = 0xE5
	endOfChain     = 0x0FFFFFFF
	slotsPerSector = sector / slotSize
)

// image is a small FAT16 or FAT32 volume with one sector per cluster, held in memory for patching.
type image struct {
	testing.TB
	data []byte
	// failure, when set, is the outcome of every read.
	failure error
}

func load(t testing.TB, path string) *image {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	return &image{TB: t, data: data}
}

func make16(t testing.TB, tree ...volumetest.File) *image {
	t.Helper()
	return load(t, testimage.FAT(t, 4*testimage.MiB, tree, "-F", "16", "-s", "1"))
}

// make32 has far fewer clusters than the specification asks of FAT32.
func make32(t testing.TB, tree ...volumetest.File) *image {
	t.Helper()
	path := testimage.FAT(t, 34*testimage.MiB, tree, "-F", "32", "-s", "1")
	// mtools goes by the count of clusters, so the volume shrinks only after it is filled.
	const size = 6 * testimage.MiB
	testenv.Check(t, os.Truncate(path, size))
	m := load(t, path)
	le.PutUint32(m.data[32:], size/sector)
	le.PutUint32(m.data[6*sector+32:], size/sector)
	le.PutUint32(m.data[sector+488:], le.Uint32(m.data[sector+488:])-(34*testimage.MiB-size)/sector)
	return m
}

func (m *image) Size() int64 { return int64(len(m.data)) }

func (m *image) ReadAt(p []byte, off int64) (int, error) {
	if m.failure != nil {
		return 0, m.failure
	}
	if n := copy(p, m.data[min(off, m.Size()):]); n < len(p) {
		return n, io.EOF
	}
	return len(p), nil
}

func (m *image) tryOpen() (volume.Volume, error) {
	return fat.Open(disk.NewRegion(m, 0, m.Size(), nil), utc)
}

func (m *image) open() volume.Volume {
	m.Helper()
	return m.openWith(utc, nil)
}

func (m *image) openWith(options fat.Options, cache *disk.Cache) volume.Volume {
	m.Helper()
	v, err := fat.Open(disk.NewRegion(m, 0, m.Size(), cache), options)
	testenv.Check(m, err)
	return v
}

func openFile(t testing.TB, path string) volume.Volume {
	t.Helper()
	v, err := fat.Open(testimage.Region(t, path, nil), utc)
	testenv.Check(t, err)
	return v
}

func (m *image) is32() bool { return le.Uint16(m.data[22:]) == 0 }

// table returns the image from the start of a FAT. The root area starts where a third would.
func (m *image) table(index int) []byte {
	sectors := int(le.Uint16(m.data[22:]))
	if m.is32() {
		sectors = int(le.Uint32(m.data[36:]))
	}
	return m.data[(int(le.Uint16(m.data[14:]))+index*sectors)*sector:]
}

// cluster returns the image from the start of a cluster.
func (m *image) cluster(c int) []byte {
	return m.table(2)[int(le.Uint16(m.data[17:]))*slotSize+(c-2)*sector:]
}

// link sets an entry of the first FAT.
func (m *image) link(c, next int) {
	if m.is32() {
		le.PutUint32(m.table(0)[c*4:], uint32(next))
	} else {
		le.PutUint16(m.table(0)[c*2:], uint16(next))
	}
}

func (m *image) linkAll(clusters []int) {
	for i, next := range slices.Concat(clusters[1:], []int{endOfChain}) {
		m.link(clusters[i], next)
	}
}

// entry returns the image from the short entry that starts with a name, given as stored.
func (m *image) entry(name string) []byte {
	m.Helper()
	for rest := m.table(2); len(rest) > 0; rest = rest[slotSize:] {
		if bytes.HasPrefix(rest, []byte(padded(name))) {
			return rest
		}
	}
	m.Fatalf("no entry %q", name)
	return nil
}

func (m *image) start(name string) int { return int(le.Uint16(m.entry(name)[entryLow:])) }

// setRoot replaces the entries of a FAT16 root.
func (m *image) setRoot(entries ...[]byte) {
	copy(m.table(2), append(slices.Concat(entries...), make([]byte, slotSize)...))
}

func padded(name string) string { return name + strings.Repeat(" ", 11-len(name)) }

func shortEntry(name string, attr byte, first, size int) []byte {
	e := make([]byte, slotSize)
	copy(e, padded(name))
	e[entryAttr] = attr
	le.PutUint16(e[entryLow:], uint16(first))
	le.PutUint32(e[entrySize:], uint32(size))
	return e
}

// longEntry makes the pieces of a long name and then the short entry of an empty file.
func longEntry(units []uint16, alias string) []byte {
	var sum byte
	for _, b := range []byte(padded(alias)) {
		sum = sum>>1 | sum<<7
		sum += b
	}
	if len(units)%13 != 0 || len(units) == 0 {
		units = append(slices.Clone(units), 0)
	}
	for len(units)%13 != 0 {
		units = append(units, 0xFFFF)
	}
	entries := shortEntry(alias, 0, 0, 0)
	for n := range len(units) / 13 {
		piece := make([]byte, slotSize)
		piece[0], piece[entryAttr], piece[pieceChecksum] = byte(n+1), 0x0F, sum
		for i, at := range []int{1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30} {
			le.PutUint16(piece[at:], units[n*13+i])
		}
		entries = append(piece, entries...)
	}
	entries[0] |= 0x40
	return entries
}

func units(name string) []uint16 { return utf16.Encode([]rune(name)) }

// names lists a directory without its dot entries, and checks that each name leads to its own node.
func names(t testing.TB, v volume.Volume, dir volume.Ref) ([]string, error) {
	t.Helper()
	var entries []volume.Entry
	err := v.List(dir, 2, volume.WithAttrs, func(e *volume.Entry) bool {
		entries = append(entries, *e)
		return true
	})
	var found []string
	for _, e := range entries {
		if got, err := v.Lookup(dir, e.Name); err != nil || got.Ref != e.Attr.Ref {
			t.Errorf("%q is listed as %+v, but leads to %+v, %v", e.Name, e.Attr.Ref, got.Ref, err)
		}
		found = append(found, e.Name)
	}
	return found, err
}

func expectNames(t testing.TB, v volume.Volume, path string, want ...string) {
	t.Helper()
	if got, err := names(t, v, volumetest.Find(t, v, path).Ref); err != nil || !slices.Equal(got, want) {
		t.Errorf("%s lists %q, %v; want %q", path, got, err, want)
	}
}

func expectError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

var expectCorrupt = fattest.ExpectCorrupt

func expectConditions(t testing.TB, v volume.Volume, want ...volume.ConditionKind) {
	t.Helper()
	var got []volume.ConditionKind
	for _, c := range v.Info().Conditions {
		got = append(got, c.Kind)
	}
	if !slices.Equal(got, want) {
		t.Errorf("conditions %v, want %v", v.Info().Conditions, want)
	}
}

// save puts the image into a file.
func (m *image) save() string {
	path := testimage.Blank(m, 0)
	testimage.Patch(m, path, 0, m.data)
	return path
}

func (m *image) card() *fattest.Card { return fattest.Insert(m, openWritable, m.save()) }

func newCard(t testing.TB, size int64, options ...string) *fattest.Card {
	return fattest.Insert(t, openWritable, testimage.FAT(t, size, nil, options...))
}
