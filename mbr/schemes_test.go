package mbr_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var be = binary.BigEndian

const (
	atariEntriesAt, icdEntriesAt, atariEntrySize = 454, 342, 12

	appleScript = "mklabel mac mkpart boot fat16 2048s 4095s mkpart root ext2 8192s 16383s"
	atariScript = "mklabel atari mkpart primary fat16 2048s 4095s mkpart extended 4096s 16383s " +
		"mkpart logical ext2 6144s 8191s mkpart logical fat16 10240s 12287s mkpart primary ext2 20480s 22527s"
)

func parted(t *testing.T, script string) string {
	t.Helper()
	path := testimage.Blank(t, diskSize)
	testenv.Run(t, "parted", append([]string{"-s", path}, strings.Fields(script)...)...)
	return path
}

// places lists partitions as partx does: number, start and sectors.
func places(t *testing.T, image []byte, scheme mbr.Scheme, warning string) string {
	t.Helper()
	table, err := mbr.Read(bytes.NewReader(image), 0)
	testenv.Check(t, err)
	if warnings := strings.Join(table.Warnings, "\n"); table.Scheme != scheme || !strings.Contains(warnings, warning) || warning == "" && warnings != "" {
		t.Errorf("got %+v", table)
	}
	var text strings.Builder
	for _, p := range table.Partitions {
		fmt.Fprintln(&text, p.Number, p.Start/512, p.Size/512)
	}
	return text.String()
}

func partx(t *testing.T, path string) string {
	t.Helper()
	return testenv.Run(t, "partx", "-g", "-r", "-o", "NR,START,SECTORS", path)
}

func TestAppleMapLeavesOutItselfAndFreeSpace(t *testing.T) {
	path := parted(t, appleScript)
	image := load(t, path)
	const want = "2 2048 2048\n3 8192 8192\n"
	if got := places(t, image, mbr.Apple, ""); got != want || !strings.Contains(partx(t, path), want) {
		t.Errorf("got:\n%spartx:\n%s", got, partx(t, path))
	}
	if table, _ := mbr.Read(bytes.NewReader(image), 0); table.Partitions[1].Name != "root" || table.Partitions[1].Type != "Apple_UNIX_SVR2" {
		t.Errorf("got %+v", table.Partitions[1])
	}

	be.PutUint16(image[2:], 4096)
	if got := places(t, image, mbr.Apple, ""); got != want {
		t.Errorf("with a block size that the map does not use:\n%s", got)
	}
	clear(image[3*512:][:512])
	if got := places(t, image, mbr.Apple, "breaks off at entry 3"); got != "2 2048 2048\n" {
		t.Errorf("with an entry wiped:\n%s", got)
	}
}

func appleSeed(blockSize, entries int) []byte {
	image := make([]byte, (entries+3)*blockSize)
	be.PutUint16(image[copy(image, "ER"):], uint16(blockSize))
	for slot := 1; slot <= entries; slot++ {
		e := image[slot*blockSize:]
		copy(e, "PM")
		be.PutUint32(e[4:], uint32(entries))
		be.PutUint32(e[8:], uint32(entries+1))
		be.PutUint32(e[12:], 1)
	}
	return image
}

func TestAppleMapCountsInItsOwnBlocksAndIsBounded(t *testing.T) {
	if got := places(t, appleSeed(2048, 1), mbr.Apple, ""); got != "1 8 4\n" {
		t.Errorf("got %q", got)
	}
	if got := places(t, appleSeed(512, 400), mbr.Apple, "too long"); strings.Count(got, "\n") != 255 {
		t.Errorf("got %d partitions", strings.Count(got, "\n"))
	}
}

func setAtariEntry(sector []byte, at int, id string, start, count int) {
	copy(sector[at:], "\x01"+id)
	be.PutUint32(sector[at+4:], uint32(start))
	be.PutUint32(sector[at+8:], uint32(count))
}

func TestAtariTableMatchesPartx(t *testing.T) {
	path := parted(t, atariScript)
	if got, want := places(t, load(t, path), mbr.Atari, ""), partx(t, path); got != want || strings.Count(got, "\n") != 4 {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}

	path = parted(t, "mklabel atari mkpart primary fat16 2048s 4095s")
	image := load(t, path)
	setAtariEntry(image, icdEntriesAt, "BGM", 4096, 100)
	setAtariEntry(image, icdEntriesAt+2*atariEntrySize, "LNX", 5000, 100)
	testimage.Patch(t, path, 0, image[:512])
	if got, want := places(t, image, mbr.Atari, ""), partx(t, path); got != want || strings.Count(got, "\n") != 3 {
		t.Errorf("with ICD entries, got:\n%swant:\n%s", got, want)
	}
}

// atariSeed has a chain of links, each with a partition in the sector after it.
func atariSeed(links int) []byte {
	image := make([]byte, (2*links+2)*512)
	setAtariEntry(image, atariEntriesAt, "XGM", 1, 2*links)
	for i := range links {
		link := image[(1+2*i)*512:]
		setAtariEntry(link, atariEntriesAt, "GEM", 1, 1)
		if i+1 < links {
			setAtariEntry(link, atariEntriesAt+atariEntrySize, "XGM", 2*i+2, 2)
		}
	}
	return image
}

func TestXGMChainIsBounded(t *testing.T) {
	for warning, next := range map[string]int{"loops": 0, "past the end": 1 << 30, "no partition": 1} {
		image := atariSeed(2)
		setAtariEntry(image[3*512:], atariEntriesAt+atariEntrySize, "XGM", next, 2)
		if got := places(t, image, mbr.Atari, warning); got != "1 2 1\n2 4 1\n" {
			t.Errorf("%s: got %q", warning, got)
		}
	}
	if got := places(t, atariSeed(400), mbr.Atari, "too long"); strings.Count(got, "\n") != 255 {
		t.Errorf("got %d partitions", strings.Count(got, "\n"))
	}
}

func TestBootCodeIsNoAtariTable(t *testing.T) {
	image := format(t, "FAT")
	setAtariEntry(image, atariEntriesAt, "abc", 20, 30)
	if table, err := mbr.Read(bytes.NewReader(image), 0); !errors.Is(err, mbr.ErrNoTable) {
		t.Errorf("got %+v, %v", table, err)
	}
}

func TestCorruptAppleAndAtariTables(t *testing.T) {
	corruptOften(t, appleSeed(512, 4), []int{0, 512, 1024, 2048}, func() {})
	corruptOften(t, atariSeed(3), []int{icdEntriesAt, 446, 512 + 446, 3*512 + 446}, func() {})
}

func TestRareSectorSizes(t *testing.T) {
	for _, sector := range []int{1024, 2048} {
		image, want := sample(t, sector, "label: dos\nstart=1MiB, size=4MiB\n")
		copy(image[testimage.MiB:], format(t, "FAT"))
		expect(t, image, want)
		expect(t, image[:3*testimage.MiB], want, "too short")
		image, want = sample(t, sector, gptScript)
		expect(t, image, want)
	}
}

func TestAnOldVolumeDoesNotChangeTheSectorSize(t *testing.T) {
	// A card's first partition starts at 4 MiB as it is sold, and at 1 MiB once fdisk has made it again.
	blank, want := sample(t, 512, "label: dos\nstart=1MiB\n")
	for _, old := range []int{2, 4, 8} {
		image := slices.Clone(blank)
		copy(image[old*testimage.MiB:], format(t, "FAT"))
		expect(t, image, want)
	}
}
