package heap

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestOrphansMatchTheGoldenFile(t *testing.T) {
	machine := simdisk.New(simdisk.Blank(4096))
	journal, err := disk.OpenJournal(disk.NewRegion(machine.Disk(), 0, 4096, nil), disk.JournalOptions{State: machine.Folder(), Writable: true})
	testenv.Check(t, err)
	testenv.Check(t, journal.Start(nil, false))
	e := Editor{New(journal.Region(), Geometry{}, Area{}), journal.Begin()}
	orphans := []Stream{{First: 0x1234, Length: 0x56789}, {First: 0xABCDEF, Length: 1 << 20, Contiguous: true}}
	for _, s := range orphans {
		e.noteOrphan(s.First, s)
	}
	var lines []string
	for key, value := range e.Region.Notes() {
		lines = append(lines, fmt.Sprintf("%x %x\n", key, value))
	}
	slices.Sort(lines)
	want, err := os.ReadFile("testdata/orphans.golden")
	if got := strings.Join(lines, ""); err != nil || got != string(want) {
		t.Errorf("%v; the notes are:\n%s", err, got)
	}
	if e.Reset(); !slices.Equal(e.Orphans(), orphans) {
		t.Errorf("read back as %+v", e.Orphans())
	}
}
