package disk_test

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var crashSeeds = flag.Uint64("crash.seeds", 6, "workloads for the journal's crash tests")

// crashPoint is a moment, and what was promised by then.
type crashPoint struct {
	*simdisk.Moment
	window  []contents
	stopped bool
}

// crasher crashes a workload at each flush, and then what follows each recovery.
type crasher struct {
	random  *rand.Rand
	options disk.JournalOptions
	// ignored is a site whose flushes do nothing, and sites are all that were seen.
	ignored string
	sites   map[string]bool
	// failing counts down to an I/O that fails.
	failing int
	states  int
}

func newCrasher(seed uint64) *crasher {
	return &crasher{
		random: rand.New(rand.NewPCG(seed, 0)), sites: map[string]bool{},
		options: disk.JournalOptions{Writable: true, Removable: seed%3 == 2},
	}
}

// first starts with a change that the medium's last user did not flush.
func (c *crasher) first(steps ...int) error {
	m := simdisk.New(simdisk.Blank(volumeSize).Patched(filled(0xEE, volumeSize-2*blockSize), 2*blockSize))
	_, _ = m.Disk().WriteAt(filled(1, blockSize), 0)
	return c.run(m, []contents{{first: 1, notes: map[string]string{}}}, steps, false)
}

// run recovers a machine, checks it, and takes steps[0] steps. Each crash in that takes the rest.
func (c *crasher) run(m *simdisk.Machine, window []contents, steps []int, recovering bool) error {
	c.states++
	w := &workload{random: c.random, states: window}
	var points []crashPoint
	m.SetHook(func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
		if c.failing--; c.failing == 0 {
			return simdisk.Fail
		} else if io.Kind != simdisk.Flush {
			return simdisk.Proceed
		}
		// The journal promises nothing of the last user's change until it has flushed that.
		if recovering && len(steps) > 1 {
			points = append(points, crashPoint{Moment: now(), window: slices.Clone(w.window())})
		}
		site := simdisk.Site(io)
		if c.sites[site], recovering = true, true; site == c.ignored {
			return simdisk.Ignore
		}
		return simdisk.Proceed
	})
	if err := c.work(m, w, steps[0], &points); errors.Is(err, simdisk.ErrInjected) {
		// Nothing was promised yet, or the restart finds what the failure left.
		if points = []crashPoint{{Moment: m.Now(), window: w.window()}}; w.journal == nil || w.journal.Latest() == 0 {
			return nil
		}
	} else if err != nil {
		return err
	}
	if len(steps) == 1 {
		return nil
	}
	for i, point := range points {
		if err := c.crashAt(point, steps[1:]); err != nil {
			return fmt.Errorf("crash %d: %w", i, err)
		}
	}
	return nil
}

func (c *crasher) work(m *simdisk.Machine, w *workload, steps int, points *[]crashPoint) (err error) {
	if w.journal, err = openJournal(m, c.options); err != nil {
		return err
	}
	if c.options.Removable {
		if _, err := w.journal.Identify(witness); err != nil {
			return err
		}
	}
	found, err := matchWindow(w.journal.Region(), w.states)
	if err != nil {
		return err
	}
	// Data may be a mix of versions, so they all stay possible, but only with the metadata that was found.
	w.states = slices.Clone(w.states)
	for i, old := range w.states {
		w.states[i] = found
		for n, s := range old.slots {
			if s.isData && s.tenant == found.slots[n].tenant {
				w.states[i].slots[n].value = s.value
			}
		}
	}
	if err := c.settleData(w, found, steps); err != nil {
		return err
	}
	for range steps {
		if err := w.step(); err != nil {
			return err
		}
		if w.stopped {
			*points = append(*points, crashPoint{m.Now(), slices.Clone(w.window()), true})
		}
	}
	*points = append(*points, crashPoint{Moment: m.Now(), window: w.window()})
	return nil
}

// settleData writes each slot's data anew if there may be a mix, so that the workload can go on.
func (c *crasher) settleData(w *workload, found contents, steps int) error {
	mixed := slices.ContainsFunc(w.states, func(s contents) bool { return s.slots != found.slots })
	if w.states = append(w.states, found); !mixed || steps == 0 || !w.journal.Started() {
		return nil
	}
	tx := w.journal.Begin()
	for i, s := range found.slots {
		if s.isData {
			_ = tx.WriteData(filled(s.value, slotAt(i).Length), slotAt(i).Offset)
		}
	}
	tx.Publish()
	_, err := tx.Finish()
	return err
}

func (c *crasher) crashAt(point crashPoint, steps []int) error {
	m := point.Cut(c.random.Uint64())
	if names, _ := m.Folder().List(); point.stopped && strings.Contains(fmt.Sprint(names), ".log") {
		return errors.New("a log came back after a stop")
	}
	options := c.options
	options.Writable = false
	reader, err := openJournal(m, options)
	if err == nil {
		_, err = matchWindow(reader.Region(), point.window)
	}
	if err != nil {
		return fmt.Errorf("read-only: %w", err)
	}
	if len(steps) > 1 && c.random.IntN(2) == 0 {
		m = point.Kill()
	}
	return c.run(m, point.window, steps, true)
}

func TestCrashesKeepThePromise(t *testing.T) {
	states := 0
	for seed := range *crashSeeds {
		c := newCrasher(seed)
		if err := c.first(16, 2, 0); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		states += c.states
	}
	t.Logf("%d crash states", states)
}

func TestAnyIOMayFail(t *testing.T) {
	for seed := range *crashSeeds / 2 {
		for n := 1; n < 90; n++ {
			c := newCrasher(seed)
			c.failing = n
			if err := c.first(30, 0, 0); err != nil {
				t.Fatalf("seed %d, with I/O %d failing: %v", seed, n, err)
			}
			if c.failing > 0 {
				break
			}
		}
	}
}

func TestEveryFlushIsNeeded(t *testing.T) {
	sites := map[string]bool{}
	for seed := range uint64(3) {
		c := newCrasher(seed)
		c.sites = sites
		testenv.Check(t, c.first(30, 0))
	}
	if len(sites) != 13 {
		t.Errorf("the workload reached %d of the journal's flushes: %v", len(sites), sites)
	}
	for _, site := range slices.Sorted(maps.Keys(sites)) {
		var err error
		for seed := uint64(0); err == nil && seed < 300; seed++ {
			c := newCrasher(seed)
			c.ignored = site
			if err = c.first(10, 2, 0); err != nil {
				t.Logf("without %s: seed %d: %v", site, seed, err)
			}
		}
		if err == nil {
			t.Errorf("nothing goes wrong without %s", site)
		}
	}
}
