package mbr_test

import (
	"bytes"
	"errors"
	"hash/crc32"
	"math"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// Offsets in a GPT header, and in an entry.
const (
	headerSizeAt, headerCRCAt, myLBAAt, arrayLBAAt = 12, 16, 24, 72
	countAt, entrySizeAt, arrayCRCAt, headerEnd    = 80, 84, 88, 92
	lastLBAAt, nameAt                              = 40, 56

	arraySize = 128 * 128
)

// reseal gives the primary GPT right checksums, so that a change gets past them.
func reseal(image []byte, sector int) {
	header := image[sector:][:headerEnd]
	le.PutUint32(header[arrayCRCAt:], crc32.ChecksumIEEE(image[2*sector:][:arraySize]))
	le.PutUint32(header[headerCRCAt:], 0)
	le.PutUint32(header[headerCRCAt:], crc32.ChecksumIEEE(header))
}

func TestGPTMatchesSfdisk(t *testing.T) {
	eachSectorSize(t, func(t *testing.T, sector int) {
		image, want := sample(t, sector, gptScript)
		expect(t, image, want)

		for _, given := range []int{512, 4096} {
			if _, err := mbr.Read(bytes.NewReader(image), given); (err == nil) != (given == sector) {
				t.Errorf("with sectors of %d: error %v", given, err)
			}
		}
	})
}

func TestGPTBySgdisk(t *testing.T) {
	for name, options := range map[string][]string{
		"hybrid":       {"--hybrid=2"},
		"short array":  {"--resize-table=4"},
		"moved array":  {"--move-main-table=64"},
		"astral names": {"--change-name=2:disk 💾"},
	} {
		t.Run(name, func(t *testing.T) {
			path := testimage.Blank(t, diskSize)
			testenv.Run(t, "sgdisk", slices.Concat([]string{"--new=1:1M:+1M", "--new=2:4M:+2M"}, options, []string{path})...)
			expect(t, load(t, path), listed(t, path))
		})
	}
}

func TestDamagedPrimaryFallsBack(t *testing.T) {
	eachSectorSize(t, func(t *testing.T, sector int) {
		sound, want := sample(t, sector, gptScript)
		for name, c := range map[string]struct {
			at      int
			value   uint32
			sealed  bool
			warning string
		}{
			"signature":        {0, 0, false, "no signature"},
			"header":           {myLBAAt, 7, false, "wrong header checksum"},
			"entries":          {sector + nameAt, 7, false, "wrong checksum of the entries"},
			"huge header":      {headerSizeAt, math.MaxUint32, true, "header size"},
			"tiny header":      {headerSizeAt, 8, true, "header size"},
			"misplaced":        {myLBAAt, 7, true, "another sector"},
			"huge count":       {countAt, math.MaxUint32, true, "number of entries"},
			"count that wraps": {countAt, 1<<25 + 128, true, "number of entries"},
			"empty entries":    {entrySizeAt, 0, true, "number of entries"},
			"short entries":    {entrySizeAt, 64, true, "number of entries"},
			"array that wraps": {arrayLBAAt + 4, 1 << 31, true, "past the end"},
		} {
			t.Run(name, func(t *testing.T) {
				image := slices.Clone(sound)
				le.PutUint32(image[sector+c.at:], c.value)
				if c.sealed {
					reseal(image, sector)
				}
				expect(t, image, want, c.warning)
			})
		}
	})
}

func TestGPTOnDiskOfAnotherSize(t *testing.T) {
	eachSectorSize(t, func(t *testing.T, sector int) {
		image, want := sample(t, sector, gptScript)
		expect(t, image[:15*testimage.MiB], want, "backup GPT is unusable (past the end")
		expect(t, image[:7*testimage.MiB+1], want, "backup GPT is unusable (past the end", "7340031 bytes too short")

		image = append(image, make([]byte, testimage.MiB)...)
		expect(t, image, want)
		clear(image[sector:][:sector])
		expect(t, image, want, "its backup is used")
	})
}

func TestLostGPT(t *testing.T) {
	eachSectorSize(t, func(t *testing.T, sector int) {
		image, want := sample(t, sector, gptScript)
		clear(image[len(image)-sector:])
		expect(t, image, want, "backup GPT is unusable (no signature")

		image[2*sector]++
		_, err := mbr.Read(bytes.NewReader(image), 0)
		const message = "the GPT is unusable (primary: wrong checksum of the entries; backup: no signature)"
		if _, ok := errors.AsType[*mbr.GPTError](err); !ok || err.Error() != message {
			t.Errorf("got %v, want a GPTError saying %q", err, message)
		}
	})
}

func TestImpossibleEntryIsLeftOut(t *testing.T) {
	sound, want := sample(t, 512, gptScript)
	want.Partitions = want.Partitions[1:]
	for _, last := range []uint64{0, math.MaxInt64 / 512, math.MaxUint64} {
		image := slices.Clone(sound)
		le.PutUint64(image[2*512+lastLBAAt:], last)
		reseal(image, 512)
		expect(t, image, want, "differs from the primary", "partition 1 is left out")
	}
}

func TestStaleGPTIsIgnored(t *testing.T) {
	const script = "label: dos\nstart=2MiB, size=3MiB\n"
	image, _ := sample(t, 512, gptScript)
	newer, want := sample(t, 512, script)
	copy(image, newer[:512])
	expect(t, image, want)
}
