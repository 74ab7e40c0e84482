package lvm_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// awayOverlay is one whose base cannot be reached. It notes what it is asked to fetch.
type awayOverlay struct {
	*bytes.Reader
	asked []disk.Range
}

func (o *awayOverlay) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }

func (o *awayOverlay) Flush() error { return nil }

func (o *awayOverlay) CopyUp(off, length int64) error {
	o.asked = append(o.asked, disk.Range{Offset: off, Length: length})
	return disk.ErrUnavailable
}

func (o *awayOverlay) CopyUpEdges(off, length int64) error { return o.CopyUp(off, length) }

func TestAChangeToAScatteredVolumeFailsInTimeIfTheBaseIsAway(t *testing.T) {
	t.Parallel()
	const off, size = 24 << 10, 1024
	g := sample()
	physical := g.Build()
	whole := slices.Concat(physical...)
	overlay := &awayOverlay{Reader: bytes.NewReader(whole)}
	journal, err := disk.OpenJournal(assembleOn(overlay, physical)[0].Region(nil), disk.JournalOptions{State: disk.HostFolder(t.TempDir()), Name: "lv", Writable: true})
	testenv.Check(t, err)
	defer journal.Close()
	testenv.Check(t, journal.Start([]disk.Range{{Length: 512}}, false))
	tx := journal.Begin()
	defer tx.Rollback()
	_, err = tx.Edit(off, size)
	testenv.Check(t, err)
	want := disk.Range{Offset: int64(bytes.Index(whole, g.Volumes[0].Contents[off:][:size])), Length: size}
	if err := tx.Prepare(); !errors.Is(err, disk.ErrUnavailable) || !slices.Equal(overlay.asked, []disk.Range{want}) {
		t.Errorf("got %v after %v, want a fetch of %v", err, overlay.asked, want)
	}
}
