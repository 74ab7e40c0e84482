package moved

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

// The native file ids of the tests.
const low, high = 10, 1000

func begin(t *testing.T) (*Table, *disk.Tx) {
	machine := simdisk.New(simdisk.Blank(4096))
	journal, err := disk.OpenJournal(disk.NewRegion(machine.Disk(), 0, 4096, nil), disk.JournalOptions{State: machine.Folder(), Writable: true})
	testenv.Check(t, err)
	testenv.Check(t, journal.Start(nil, false))
	return Load(journal.Region(), low, high), journal.Begin()
}

func at(location, tag int) Identity {
	return Identity{volume.Ref{ID: volume.NodeID(0x30000 + location), Generation: volume.Generation(tag)}, volume.FileID(low + location)}
}

func (t *Table) move(tx *disk.Tx, from, to Identity) {
	known := t.Identify(from)
	t.Leave(tx, from.Ref.ID, known.Ref, 0, 0)
	t.Place(tx, to, known)
}

func TestNotesMatchTheGoldenFile(t *testing.T) {
	table, tx := begin(t)
	table.move(tx, at(1, 0xAAAAAAA), at(2, 0xBBBBBBB))
	table.Admit(tx, at(1, 0xCCCCCCC))
	table.Stamp(tx, 1, 0x1234, 0x1234)
	var lines []string
	for key, value := range table.region.Notes() {
		lines = append(lines, fmt.Sprintf("%x %x\n", key, value))
	}
	slices.Sort(lines)
	want, err := os.ReadFile("testdata/notes.golden")
	if got := strings.Join(lines, ""); err != nil || got != string(want) {
		t.Errorf("%v; the notes are:\n%s", err, got)
	}
	loaded := Load(table.region, low, high)
	if got := loaded.Identify(at(2, 0xBBBBBBB)); got != at(1, 0xAAAAAAA) || loaded.Stamp(tx, 7, 0, 0x1000) != 0x1236 {
		t.Errorf("read back as %+v", got)
	}
}

func TestNodesThatAnotherSystemMadeClashWithNone(t *testing.T) {
	table, tx := begin(t)
	table.move(tx, at(1, 7), at(2, 8))
	copied, replaced := table.Identify(at(1, 7)), table.Identify(at(2, 9))
	if copied.Ref == at(1, 7).Ref || copied.FileID == at(1, 7).FileID || table.Locate(copied.Ref) != copied.Ref.ID || replaced != at(2, 9) {
		t.Errorf("a copy in the old slot is %+v, and a stranger in the new one %+v", copied, replaced)
	}
}

func TestTableStaysBoundedAndIdentitiesUnique(t *testing.T) {
	table, tx := begin(t)
	table.limit = 32
	random, live := rand.New(rand.NewPCG(1, 2)), map[int]Identity{}
	hot := at(900, 1)
	table.move(tx, hot, at(901, 1))
	for step := range 5000 {
		from, to := random.IntN(100), random.IntN(100)
		native, taken := live[from]
		switch _, blocked := live[to]; {
		case !taken:
			live[from] = at(from, step)
			table.Admit(tx, live[from])
		case !blocked:
			live[to] = at(to, step)
			table.move(tx, native, live[to])
			delete(live, from)
		case step%4 == 0:
			table.Leave(tx, native.Ref.ID, table.Identify(native).Ref, 0, 0)
			delete(live, from)
		}
		if table.Locate(hot.Ref) != at(901, 1).Ref.ID {
			t.Fatalf("step %d dropped a node that is in use", step)
		}
		if table.Overfull() {
			table.Trim(tx)
		}
		if step%500 == 0 {
			table.Reset()
		}
		ids := map[volume.FileID]bool{}
		for _, native := range live {
			known := table.Identify(native)
			if ids[known.FileID] || known.FileID >= high+spares || table.Locate(known.Ref) != native.Ref.ID || table.Overfull() {
				t.Fatalf("step %d: %+v is known as %+v, among %d", step, native, known, len(table.byLocation))
			}
			ids[known.FileID] = true
		}
	}
}
