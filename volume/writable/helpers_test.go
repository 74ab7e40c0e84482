package writable_test

import (
	"cmp"
	"encoding/binary"
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/writable"
)

// The toy format has a dirty flag in its first sector, and the size of its one file in the second.
const sector, toySize = 512, 4 * 512

var theFile = volume.Ref{ID: 2}

// toy is an engine whose troubles a test can choose. Shortening its file leaves work for Reclaim.
type toy struct {
	volume.Volume // The rest is never called.
	region        *disk.Region
	conditions    []volume.Condition
	attrErr       error
	reclaimErr    error
}

func (y *toy) Info() volume.Info {
	info := volume.Info{Identity: volume.Identity{1}, MaxFileSize: 2 * sector, Conditions: y.conditions}
	if head, _ := y.region.Block(0, sector); len(head) > 0 && head[0] == 1 {
		info.Conditions = append([]volume.Condition{{Kind: volume.Dirty}}, y.conditions...)
	}
	return info
}

func (y *toy) Attr(node volume.Ref) (volume.Attr, error) {
	_ = y.region.Note("m") // As FAT looks for a file that has moved.
	block, err := y.region.Block(sector, sector)
	if err != nil {
		return volume.Attr{}, err
	}
	return volume.Attr{Ref: node, Type: volume.Regular, Size: int64(binary.BigEndian.Uint16(block))}, y.attrErr
}

func (y *toy) Root() volume.Ref      { return volume.Ref{ID: 1} }
func (y *toy) Witness() []disk.Range { return []disk.Range{{Length: sector}} }
func (y *toy) NeedsReclaim() bool    { return y.region.Note("t") != "" }
func (y *toy) Reset()                {}

func (y *toy) Edit(tx *disk.Tx, _ time.Time, _ volume.Transaction) writable.Editor {
	return toyEditor{toy: y, tx: tx}
}

type toyEditor struct {
	writable.Editor
	toy *toy
	tx  *disk.Tx
}

func (e toyEditor) SetAttr(node volume.Ref, s volume.Settings) error {
	old, _ := e.toy.Attr(node)
	if *s.Size < old.Size {
		e.tx.SetNote("t", "pending")
	}
	block, err := e.tx.Edit(sector, sector)
	if err == nil {
		binary.BigEndian.PutUint16(block, uint16(*s.Size))
	}
	return err
}

func (e toyEditor) Reclaim() error {
	e.tx.SetNote("t", "")
	return e.toy.reclaimErr
}

func (e toyEditor) SetDirty(dirty bool) error {
	head, err := e.tx.Edit(0, sector)
	if err != nil {
		return err
	}
	if head[0] = 0; dirty {
		head[0] = 1
	}
	return nil
}

// served is a toy volume on a simulated machine.
type served struct {
	t       *testing.T
	volume  volume.Writable
	toy     *toy
	machine *simdisk.Machine
}

type options struct {
	force, removable, readOnly bool
	// delay of zero turns the timer off.
	delay time.Duration
}

func blank() *simdisk.Machine { return simdisk.New(simdisk.Blank(toySize)) }

func serve(t *testing.T, m *simdisk.Machine, o options) served {
	t.Helper()
	logger := slog.New(slog.DiscardHandler)
	j, err := disk.OpenJournal(disk.NewRegion(m.Disk(), 0, toySize, nil),
		disk.JournalOptions{State: m.Folder(), Name: "p1", Writable: !o.readOnly, Removable: o.removable, Logger: logger})
	testenv.Check(t, err)
	y := &toy{region: j.Region()}
	v, err := writable.Open(y, j, volume.WriteOptions{Force: o.force, FlushDelay: cmp.Or(o.delay, -1), Logger: logger})
	testenv.Check(t, err)
	return served{t, v, y, m}
}

func (s served) resize(size int64, unstable bool) error {
	return s.volume.Update(volume.Transaction{Unstable: unstable}, func(e volume.Editor) error {
		return e.SetAttr(theFile, volume.Settings{Size: &size})
	})
}

func (s served) expect(err, want error) {
	s.t.Helper()
	if !errors.Is(err, want) {
		s.t.Fatalf("got %v, want %v", err, want)
	}
}

// state is what another system would find, and whether a log or table is there.
type state struct {
	dirty, files bool
	size         int
}

func (s served) expectState(want state) {
	s.t.Helper()
	image := make([]byte, toySize)
	_, _ = s.machine.Image().ReadAt(image, 0)
	names, _ := s.machine.Folder().List()
	if got := (state{image[0] == 1, len(names) > 0, int(binary.BigEndian.Uint16(image[sector:]))}); got != want {
		s.t.Fatalf("got %+v, want %+v", got, want)
	}
}

// expectCondition takes no kind for a volume that is writable and has none.
func (s served) expectCondition(want volume.ConditionKind) {
	s.t.Helper()
	got := s.volume.Info().Conditions
	if s.volume.Writable() != (want == "") || len(got) != min(1, len(want)) || want != "" && got[0].Kind != want {
		s.t.Fatalf("writable: %t, with %v; want %q", s.volume.Writable(), got, want)
	}
}

func (s served) failFlushes() {
	s.machine.SetHook(func(io simdisk.IO, _ func() *simdisk.Moment) simdisk.Verdict {
		if io.Kind == simdisk.Flush {
			return simdisk.Fail
		}
		return simdisk.Proceed
	})
}
