package mbr_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const (
	diskSize = 16 * testimage.MiB

	// Offsets in a boot record, and in one of its entries.
	entriesAt, entrySize, signatureAt = 446, 16, 510
	typeAt, startAt, sizeAt           = 4, 8, 12

	// Slots 1 and 4, and three logical partitions in slot 2.
	logicalScript = `label: dos
1: start=1MiB, size=1MiB, type=c, bootable
2: start=2MiB, size=9MiB, type=f
4: start=12MiB, size=3MiB, type=83
5: start=3MiB, size=1MiB, type=82
6: start=5MiB, size=2MiB, type=7
7: start=8MiB, size=1MiB, type=83
`
	gptScript = `label: gpt
1: start=4MiB, size=1MiB, type=uefi, name="EFI system"
3: start=1MiB, size=2MiB, type=linux, name="Wurzel ü 写真"
128: start=6MiB, size=8MiB, type=swap, name="exactly thirty-six characters long !"
`
)

// partition makes a disk from an sfdisk script. It uses fdisk, which can be told the sector size.
func partition(t *testing.T, sectorSize int, script string) string {
	t.Helper()
	path, scriptPath := testimage.Blank(t, diskSize), filepath.Join(t.TempDir(), "script")
	testenv.Check(t, os.WriteFile(scriptPath, []byte(script), 0o644))
	said := testenv.RunWithInput(t, "I\n"+scriptPath+"\nw\n", "fdisk", "-b", strconv.Itoa(sectorSize), path)
	if !strings.Contains(said, "Script successfully applied") {
		t.Fatalf("fdisk said: %s", said)
	}
	return path
}

// listed is what sfdisk finds on a disk of 512-byte sectors.
func listed(t *testing.T, path string) *mbr.Table {
	t.Helper()
	var report struct {
		PartitionTable struct {
			Label      string
			SectorSize int64
			Partitions []struct {
				Node, Type, Name string
				Start, Size      int64
			}
		}
	}
	testenv.Check(t, json.Unmarshal([]byte(testenv.Run(t, "sfdisk", "--json", path)), &report))
	found := report.PartitionTable
	table := &mbr.Table{Scheme: map[string]mbr.Scheme{"dos": mbr.MBR, "gpt": mbr.GPT}[found.Label], SectorSize: int(found.SectorSize)}
	for _, p := range found.Partitions {
		if p.Type == "5" || p.Type == "f" || p.Type == "85" {
			continue
		}
		if table.Scheme == mbr.MBR {
			p.Type = fmt.Sprintf("0x%02s", p.Type)
		}
		number, err := strconv.Atoi(strings.TrimPrefix(p.Node, path))
		testenv.Check(t, err)
		table.Partitions = append(table.Partitions, mbr.Partition{
			Number: number, Start: p.Start * found.SectorSize, Size: p.Size * found.SectorSize, Type: p.Type, Name: p.Name,
		})
	}
	if len(table.Partitions) == 0 {
		t.Fatal("sfdisk lists no partitions")
	}
	return table
}

type sampleKey struct {
	sectorSize int
	script     string
}

type sampleDisk struct {
	image []byte
	table *mbr.Table
}

// samples are made once, since each run of fdisk syncs all of the host's file systems.
var samples = struct {
	sync.Mutex
	made map[sampleKey]sampleDisk
}{made: map[sampleKey]sampleDisk{}}

// sample returns a script's disk and table. The scripts count in bytes, so what sfdisk lists for
// small sectors holds for any size.
func sample(t *testing.T, sectorSize int, script string) ([]byte, *mbr.Table) {
	t.Helper()
	samples.Lock()
	defer samples.Unlock()
	key := sampleKey{sectorSize, script}
	made, ok := samples.made[key]
	if !ok {
		made = sampleDisk{load(t, partition(t, sectorSize, script)), listed(t, partition(t, 512, script))}
		samples.made[key] = made
	}
	want := *made.table
	want.SectorSize, want.Partitions = sectorSize, slices.Clone(want.Partitions)
	return bytes.Clone(made.image), &want
}

func load(t *testing.T, path string) []byte {
	t.Helper()
	image, err := os.ReadFile(path)
	testenv.Check(t, err)
	return image
}

func entry(image []byte, record, slot int) []byte {
	return image[record+entriesAt+slot*entrySize:][:entrySize]
}

// expect reads an image file's table, which must have one warning holding each of the phrases.
func expect(t *testing.T, image []byte, want *mbr.Table, phrases ...string) {
	t.Helper()
	got, err := mbr.Read(bytes.NewReader(image), 0)
	testenv.Check(t, err)
	if !cmp.Equal(got.Warnings, phrases, cmp.Comparer(func(a, b string) bool {
		return strings.Contains(a, b) || strings.Contains(b, a)
	})) {
		t.Errorf("warnings are %q, want %q", got.Warnings, phrases)
	}
	got.Warnings = nil
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("table (-want +got):\n%s", diff)
	}
}

func eachSectorSize(t *testing.T, test func(t *testing.T, sector int)) {
	for _, sector := range []int{512, 4096} {
		t.Run(strconv.Itoa(sector), func(t *testing.T) { test(t, sector) })
	}
}

// first is the table with only its first n partitions.
func first(table *mbr.Table, n int) *mbr.Table {
	short := *table
	short.Partitions = table.Partitions[:n]
	return &short
}
