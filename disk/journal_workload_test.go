package disk_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
)

// The tests' volume is two blocks of metadata, of which the first is the witness, and then slots that
// are allocated to file data or to more metadata. The last slot is too large for a record to carry.
const (
	blockSize  = 1024
	slotCount  = 5
	largeSlot  = 130 << 10
	volumeSize = (2+slotCount)*blockSize + largeSlot
)

var witness = []disk.Range{{Length: blockSize}}

func slotAt(i int) disk.Range {
	r := disk.Range{Offset: int64(2+i) * blockSize, Length: blockSize}
	if i == slotCount-1 {
		r.Length = largeSlot
	}
	return r
}

func filled(value byte, length int64) []byte { return bytes.Repeat([]byte{value}, int(length)) }

func openJournal(m *simdisk.Machine, options disk.JournalOptions) (*disk.Journal, error) {
	if options.State, options.Name = m.Folder(), "p1"; options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	return disk.OpenJournal(disk.NewRegion(m.Disk(), 0, volumeSize, disk.NewCache(0)), options)
}

// slot is free if it has no tenant. All its bytes have one value.
type slot struct {
	tenant, value byte
	isData        bool
}

// contents is all that the volume holds. The second block lists the tenants.
type contents struct {
	first byte
	slots [slotCount]slot
	notes map[string]string
}

// workload changes a journal at random, and keeps what the volume held after each step.
type workload struct {
	journal      *disk.Journal
	random       *rand.Rand
	states       []contents
	acknowledged int
	// stopped means that the last thing acknowledged was a Stop.
	stopped bool
}

func (w *workload) window() []contents { return w.states[w.acknowledged:] }

func (w *workload) acknowledge(err error) error {
	if err == nil {
		w.acknowledged = len(w.states) - 1
	}
	return err
}

func (w *workload) step() error {
	j := w.journal
	if w.stopped = false; !j.Started() {
		if err := j.Start(witness, true); err != nil {
			return err
		}
	}
	switch w.random.IntN(14) {
	case 0, 1:
		return w.acknowledge(j.Checkpoint())
	case 2:
		err := w.acknowledge(j.Stop())
		w.stopped = err == nil
		return err
	}
	next, tx := w.states[len(w.states)-1], j.Begin()
	if err := w.change(tx, &next); err != nil {
		tx.Rollback()
		return err
	}
	w.states = append(w.states, next)
	tx.Publish()
	last, err := tx.Finish()
	if err != nil || w.random.IntN(3) == 0 {
		return err
	}
	return w.acknowledge(j.Sync(last))
}

func fill(block []byte, err error) func(byte) error {
	return func(value byte) error {
		copy(block, filled(value, int64(len(block))))
		return err
	}
}

func (w *workload) change(tx *disk.Tx, c *contents) error {
	value, i := byte(1+w.random.IntN(255)), w.random.IntN(slotCount)
	if w.random.IntN(3) == 0 {
		key, note := fmt.Sprint("k", w.random.IntN(2)), []string{"", fmt.Sprint(value)}[w.random.IntN(2)]
		tx.SetNote(key, note)
		c.notes = maps.Clone(c.notes)
		if c.notes[key] = note; note == "" {
			delete(c.notes, key)
		}
	}
	s, place, edit := &c.slots[i], slotAt(i), tx.Edit
	vacant := s.tenant == 0
	if vacant && tx.Usable(place) != place {
		return nil
	}
	if vacant || w.random.IntN(3) == 0 {
		if *s = (slot{}); vacant {
			*s, edit = slot{tenant: value, isData: i >= 2 || w.random.IntN(2) == 0}, tx.Fresh
		} else {
			tx.Free(place)
		}
		c.first = value
		tenants, err := tx.Edit(blockSize, blockSize)
		if err := errors.Join(err, fill(tx.Edit(0, blockSize))(value)); err != nil {
			return err
		}
		if tenants[i] = s.tenant; !vacant {
			return nil
		}
	}
	switch s.value = value; {
	case !s.isData:
		return fill(edit(place.Offset, blockSize))(value)
	case value%8 == 0:
		s.value = 0
		return tx.ZeroData(place)
	}
	// In two parts, so that they share a sector.
	return errors.Join(tx.WriteData(filled(value, 700), place.Offset), tx.WriteData(filled(value, place.Length-700), place.Offset+700))
}

// matchWindow returns the state that a region holds. Its metadata is exactly that of one in the
// window, and each byte of its data is from one where the slot has the same tenant.
func matchWindow(r *disk.Region, window []contents) (c contents, err error) {
	for i := len(window) - 1; i >= 0; i-- {
		if err = matchMetadata(r, window[i]); err == nil {
			return window[i], matchData(r, window[i], window)
		}
	}
	return c, err
}

func matchMetadata(r *disk.Region, c contents) error {
	want := map[int64][]byte{0: filled(c.first, blockSize), blockSize: make([]byte, blockSize)}
	for i, s := range c.slots {
		if want[blockSize][i] = s.tenant; s.tenant != 0 && !s.isData {
			want[slotAt(i).Offset] = filled(s.value, blockSize)
		}
	}
	for off, block := range want {
		if got, err := r.Block(off, blockSize); err != nil || !bytes.Equal(got, block) {
			return errors.Join(fmt.Errorf("the block at %d is wrong", off), err)
		}
	}
	if got := maps.Collect(r.Notes()); !maps.Equal(got, c.notes) {
		return fmt.Errorf("the notes are %v, want %v", got, c.notes)
	}
	return nil
}

func matchData(r *disk.Region, c contents, window []contents) error {
	for i, s := range c.slots {
		if !s.isData {
			continue
		}
		data := make([]byte, slotAt(i).Length)
		if _, err := r.ReadAt(data, slotAt(i).Offset); err != nil {
			return err
		}
		counts, total := map[byte]int{}, 0
		for _, other := range window {
			if o := other.slots[i]; o.tenant == s.tenant {
				counts[o.value] = bytes.Count(data, []byte{o.value})
			}
		}
		for _, count := range counts {
			total += count
		}
		if total != len(data) {
			return fmt.Errorf("slot %d has %d bytes that are not its own", i, len(data)-total)
		}
	}
	return nil
}
