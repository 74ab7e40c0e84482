package mbr_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var le = binary.LittleEndian

func setEntry(e []byte, kind byte, start, size uint32) {
	e[typeAt] = kind
	le.PutUint32(e[startAt:], start)
	le.PutUint32(e[sizeAt:], size)
}

// links returns the offsets of the three boot records in logicalScript's chain.
func links(image []byte, sector int) []int {
	container := int(le.Uint32(entry(image, 0, 1)[startAt:])) * sector
	found := []int{container}
	for i := range 2 {
		found = append(found, container+int(le.Uint32(entry(image, found[i], 1)[startAt:]))*sector)
	}
	return found
}

func TestMBRMatchesSfdisk(t *testing.T) {
	eachSectorSize(t, func(t *testing.T, sector int) {
		for _, kind := range []string{"type=5", "type=f", "type=85"} {
			image, want := sample(t, sector, strings.Replace(logicalScript, "type=f", kind, 1))
			expect(t, image, want)
		}
	})
}

func TestMBRBeyondTwoTerabytes(t *testing.T) {
	path := testimage.Blank(t, 3<<40)
	testenv.RunWithInput(t, "label: dos\nstart=4000000000, size=200000000\n", "sfdisk", "-q", "--no-tell-kernel", path)
	got, err := mbr.Read(testimage.Region(t, path, nil), 0)
	testenv.Check(t, err)
	if want := listed(t, path); !slices.Equal(got.Partitions, want.Partitions) {
		t.Errorf("got %v, want %v", got.Partitions, want.Partitions)
	}
}

func TestDamagedChain(t *testing.T) {
	eachSectorSize(t, func(t *testing.T, sector int) {
		sound, want := sample(t, sector, logicalScript)
		link := links(sound, sector)
		for name, c := range map[string]struct {
			damage  func(image []byte)
			kept    int
			warning string
		}{
			"loop":         {func(b []byte) { setEntry(entry(b, link[2], 1), 5, 0, 1) }, 5, "loops"},
			"link to self": {func(b []byte) { copy(entry(b, link[1], 1), entry(b, link[0], 1)) }, 4, "loops"},
			"wild link":    {func(b []byte) { setEntry(entry(b, link[0], 1), 5, math.MaxUint32, 1) }, 3, "past the end"},
			"wiped link":   {func(b []byte) { clear(b[link[2]:][:sector]) }, 4, "no signature"},
		} {
			t.Run(name, func(t *testing.T) {
				image := slices.Clone(sound)
				c.damage(image)
				expect(t, image, first(want, c.kept), c.warning)
			})
		}
		t.Run("cut short", func(t *testing.T) {
			expect(t, sound[:link[2]], first(want, 4), "past the end", fmt.Sprint(15*testimage.MiB-link[2], " bytes too short"))
		})
	})
}

func TestOddChainsAreNumberedAsLinuxDoes(t *testing.T) {
	sound, want := sample(t, 512, logicalScript)
	link := links(sound, 512)

	t.Run("an empty link takes no number", func(t *testing.T) {
		image := slices.Clone(sound)
		clear(entry(image, link[1], 0))
		last := want.Partitions[4]
		last.Number = 6
		expect(t, image, &mbr.Table{Scheme: mbr.MBR, SectorSize: 512, Partitions: append(want.Partitions[:3:3], last)})
	})
	t.Run("entries may be in any slot", func(t *testing.T) {
		image := slices.Clone(sound)
		copy(entry(image, link[1], 2), entry(image, link[1], 0))
		copy(entry(image, link[1], 0), entry(image, link[1], 1))
		clear(entry(image, link[1], 1))
		expect(t, image, want)
	})
	t.Run("rubbish in the last slots is ignored", func(t *testing.T) {
		image := slices.Clone(sound)
		copy(entry(image, link[0], 3), "some old message")
		expect(t, image, want)
	})
}

func TestEndlessChainIsBounded(t *testing.T) {
	for size, wantPartitions := range []int{0, 251} {
		image := make([]byte, 4*testimage.MiB)
		for i := range len(image) / 512 {
			le.PutUint16(image[i*512+signatureAt:], 0xAA55)
			setEntry(entry(image, i*512, 0), 0x83, 1, uint32(size))
			setEntry(entry(image, i*512, 1), 5, uint32(i), 1)
		}
		clear(entry(image, 0, 0))
		setEntry(entry(image, 0, 1), 5, 1, 8000)
		got, err := mbr.Read(bytes.NewReader(image), 512)
		testenv.Check(t, err)
		if len(got.Partitions) != wantPartitions || !strings.Contains(fmt.Sprint(got.Warnings), "too long") {
			t.Errorf("got %d partitions and %q, want %d and a warning", len(got.Partitions), got.Warnings, wantPartitions)
		}
	}
}

// format makes a small file system of the kind.
func format(t *testing.T, kind string) []byte {
	t.Helper()
	command := map[string][]string{
		"FAT":              {"mkfs.fat"},
		"FAT with own MBR": {"mkfs.fat", "--mbr=y"},
		"mformat":          {"mformat", "-T", "8192", "::", "-i"},
		"exFAT":            {"mkfs.exfat"},
		"ext2":             {"mke2fs", "-q", "-F"},
		"swap":             {"mkswap"},
	}[kind]
	path := testimage.Blank(t, 4*testimage.MiB)
	testenv.Run(t, command[0], append(command[1:], path)...)
	return load(t, path)
}

func TestSectorSizeFollowsContents(t *testing.T) {
	// With large sectors taken for small ones, the second partition would seem to be the first.
	const script = "label: dos\nstart=1MiB, size=4MiB\nstart=8MiB, size=4MiB\n"
	eachSectorSize(t, func(t *testing.T, sector int) {
		blank, want := sample(t, sector, script)
		for _, kind := range []string{"FAT", "exFAT", "ext2", "swap"} {
			t.Run(kind, func(t *testing.T) {
				image, contents := slices.Clone(blank), format(t, kind)
				copy(image[8*testimage.MiB:], contents)
				expect(t, image, want)
				copy(image[testimage.MiB:], contents)
				expect(t, image, want)
			})
		}
	})
}

func TestSectorSizeWithoutEvidence(t *testing.T) {
	image := load(t, partition(t, 4096, "label: dos\nstart=1MiB, size=4MiB\n"))
	for given, want := range map[int]int{0: 512, 512: 512, 2048: 2048, 4096: 4096} {
		got, err := mbr.Read(bytes.NewReader(image), given)
		testenv.Check(t, err)
		if got.SectorSize != want || got.Partitions[0].Start != 256*int64(want) {
			t.Errorf("given %d: got %+v, want sectors of %d", given, got, want)
		}
	}
	for _, given := range []int{-512, 1, 520, 1 << 20} {
		if _, err := mbr.Read(bytes.NewReader(image), given); err == nil || errors.Is(err, mbr.ErrNoTable) {
			t.Errorf("given %d: got %v, want a refusal", given, err)
		}
	}
}

func TestNoTable(t *testing.T) {
	withText := func(kind string, at int, text string) []byte {
		image := format(t, kind)
		copy(image[at:signatureAt], text)
		return image
	}
	message := strings.Repeat("Remove disks or other media. ", 3)
	images := map[string][]byte{
		"nothing":               nil,
		"half a sector":         make([]byte, 256),
		"zeros":                 make([]byte, 8192),
		"empty MBR":             load(t, partition(t, 512, "label: dos\n")),
		"empty GPT":             load(t, partition(t, 512, "label: gpt\n")),
		"text over all":         withText("FAT", entriesAt, message),
		"FAT, text past flag":   withText("FAT", entriesAt+1, message[:15]),
		"exFAT, text past flag": withText("exFAT", entriesAt+1, message[:15]),
	}
	for _, kind := range []string{"FAT", "FAT with own MBR", "mformat", "exFAT", "ext2"} {
		images[kind] = format(t, kind)
	}
	for name, image := range images {
		if table, err := mbr.Read(bytes.NewReader(image), 0); !errors.Is(err, mbr.ErrNoTable) {
			t.Errorf("%s: got %+v and %v, want ErrNoTable", name, table, err)
		}
	}
}

func TestMBROverOldBootSector(t *testing.T) {
	image, want := sample(t, 512, logicalScript)
	copy(image[:entriesAt], format(t, "FAT"))
	expect(t, image, want)
}
