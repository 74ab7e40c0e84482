package ext2

import (
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// cutEverywhere opens the image, does some work, and cuts the power before each flush of all that.
// Check sees each crashed volume read-only and then writable, after which e2fsck must be silent.
func (m image) cutEverywhere(work, check func(volume.Writable)) {
	use := func(machine *simdisk.Machine, writable bool, do func(volume.Writable)) {
		v, err := openMedium(machine.Disk(), nil, machine.Folder(), writable, volume.WriteOptions{})
		testenv.Check(m, err)
		if do(v); v.Writable() != writable {
			m.Errorf("conditions are %q", v.Info().Conditions)
		}
		testenv.Check(m, v.Close())
	}
	stored, err := simdisk.Load(m.path)
	testenv.Check(m, err)
	var moments []*simdisk.Moment
	machine := simdisk.New(stored)
	machine.SetHook(func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
		if io.Kind == simdisk.Flush {
			moments = append(moments, now())
		}
		return simdisk.Proceed
	})
	if use(machine, true, work); len(moments) < 10 {
		m.Fatalf("there were only %d flushes", len(moments))
	}
	file, err := os.OpenFile(m.path, os.O_WRONLY, 0)
	testenv.Check(m, err)
	defer file.Close()
	judged, cuts := map[uint64]bool{}, len(moments)
	if *long {
		cuts *= 20
	}
	for seed := range cuts {
		crashed := moments[seed%len(moments)].Cut(uint64(seed))
		use(crashed, false, check)
		use(crashed, true, check)
		if image := crashed.Image(); !judged[image.Digest()] {
			testenv.Check(m, image.Store(file, stored))
			if err := testimage.Complaints(m, m.path); err != nil {
				m.Fatalf("cut %d: %v", seed, err)
			}
			judged[image.Digest()], stored = true, image
		}
	}
}

func TestPowerCutsDuringRecovery(t *testing.T) {
	t.Parallel()
	check := func(v volume.Writable) { expectRecoveredTree(t, v) }
	pulledCard(t, "-t ext4 -b 1024", "-c -v 3").cutEverywhere(check, check)
}

func TestPowerCutsBetweenTheStepsOfALongFree(t *testing.T) {
	eachFormat(t, bothMaps, func(t *testing.T, options string) {
		const pieces, short = 2*stepBudget + 50, 1500
		m, data := makeImage(t, 6*mib, nil, options), testimage.Noise("piece", 1024)
		s := m.write()
		files := []volume.Ref{s.create(s.Root(), "removed", volume.Regular), s.create(s.Root(), "cut", volume.Regular)}
		for i := range int64(2 * pieces) {
			s.must(s.put(files[i%2], data, i/2*2048+1024))
		}
		s.finish()
		unfinished := 0
		m.cutEverywhere(func(v volume.Writable) {
			s := &session{image: m, Writable: v}
			s.must(s.resize(files[1], short))
			s.must(s.remove(s.Root(), "removed"))
		}, func(v volume.Writable) {
			cut := volumetest.Find(t, v, "cut")
			if cut.Size != short && cut.Size != pieces*2048 || cut.Size == short && v.Writable() && cut.Used != 1024 {
				t.Errorf("the file has %d bytes in %d", cut.Size, cut.Used)
			}
			if cut.Size == short && cut.Used > 1024 {
				unfinished++
			}
		})
		if unfinished == 0 {
			t.Error("no cut came between two steps")
		}
	})
}
