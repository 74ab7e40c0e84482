package disk_test

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
)

var quiet = slog.New(slog.DiscardHandler)

func openPartition(medium disk.Medium, state disk.StateFolder, index int) (*disk.Journal, error) {
	return disk.OpenJournal(disk.NewRegion(medium, int64(index)*volumeSize, volumeSize, disk.NewCache(0)), disk.JournalOptions{
		State: state, Name: fmt.Sprint("p", index+1), Writable: true, Logger: quiet,
	})
}

// shareFlushError has two volumes take turns on one disk, of whose flushes one fails and loses writes.
// They go on for as long as they are let. It reports a broken promise after a power cut.
func shareFlushError(seed uint64, wrap func(disk.Medium) disk.Medium) error {
	m, random := simdisk.New(simdisk.Blank(2*volumeSize)), rand.New(rand.NewPCG(seed, 0))
	medium, failing := wrap(m.Disk()), 3+random.IntN(20)
	m.SetHook(func(io simdisk.IO, _ func() *simdisk.Moment) simdisk.Verdict {
		if io.Kind == simdisk.Flush && io.Target == simdisk.TheDisk {
			if failing--; failing == 0 {
				return simdisk.Fail
			}
		}
		return simdisk.Proceed
	})
	var volumes [2]workload
	for i := range volumes {
		j, err := openPartition(medium, m.Folder(), i)
		if err != nil {
			return err
		}
		volumes[i] = workload{journal: j, random: random, states: []contents{{notes: map[string]string{}}}}
	}
	for after := 0; after < 12; {
		if w := &volumes[random.IntN(2)]; w.journal.Err() == nil {
			if err := w.step(); err != nil && !errors.Is(err, simdisk.ErrInjected) {
				return err
			}
		}
		if failing <= 0 {
			after++
		}
	}
	restarted := m.Now().Cut(seed)
	for i, w := range volumes {
		j, err := openPartition(restarted.Disk(), restarted.Folder(), i)
		if err == nil {
			_, err = matchWindow(j.Region(), w.window())
		}
		if err != nil {
			return fmt.Errorf("volume %d: %w", i+1, err)
		}
	}
	return nil
}

func TestCrashesAfterAFlushErrorThatTwoVolumesShare(t *testing.T) {
	unguarded := 0
	for seed := range 20 * *crashSeeds {
		if err := shareFlushError(seed, func(m disk.Medium) disk.Medium { return disk.Guarded(m, false) }); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if shareFlushError(seed, func(m disk.Medium) disk.Medium { return m }) != nil {
			unguarded++
		}
	}
	if t.Logf("%d runs lose data without the guard", unguarded); unguarded == 0 {
		t.Error("the simulated disk does not report a failure only once")
	}
}

// reportsOnce hands its error to the first call, which it then holds until a flush has begun.
type reportsOnce struct {
	disk.Medium
	cause           error
	taken, flushing chan struct{}
	take            sync.Once
}

func (m *reportsOnce) report() (err error) {
	m.take.Do(func() { err = m.cause })
	if err != nil {
		close(m.taken)
		<-m.flushing
	}
	return err
}

func (m *reportsOnce) Flush() error { return m.report() }

func (m *reportsOnce) WriteAt([]byte, int64) (int, error) { return 0, m.report() }

// overlapWithFlush returns the result of a flush that starts while first has taken the error.
func overlapWithFlush(cause error, first func(disk.Medium)) error {
	host := &reportsOnce{cause: cause, taken: make(chan struct{}), flushing: make(chan struct{})}
	medium := disk.Guarded(host, true)
	var both sync.WaitGroup
	defer both.Wait()
	both.Go(func() { first(medium) })
	<-host.taken
	close(host.flushing)
	return medium.Flush()
}

func TestOverlappingFlushesBothFail(t *testing.T) {
	for range 100 {
		if err := overlapWithFlush(simdisk.ErrInjected, func(m disk.Medium) { _ = m.Flush() }); !errors.Is(err, simdisk.ErrInjected) {
			t.Fatalf("the second flush gives %v", err)
		}
	}
}
