package ext2

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// explore uses every call on all that it can reach, and returns the errors.
func explore(t testing.TB, device disk.Device) []error {
	v, err := open(disk.NewRegion(device, 0, device.Size(), nil))
	if err != nil {
		return []error{err}
	}
	return walk(t, v, func(volume.Ref, volume.Entry) {})
}

// walk is explore for an open volume. It tells found of each name that leads to a node.
func walk(t testing.TB, v volume.Volume, found func(dir volume.Ref, e volume.Entry)) []error {
	_, err := v.Usage()
	errs, buffer := []error{err}, make([]byte, 1000)
	seen := map[volume.Ref]bool{v.Root(): true}
	for queue := []volume.Ref{v.Root()}; len(queue) > 0; queue = queue[1:] {
		node := queue[0]
		var entries []volume.Entry
		listErr := v.List(node, 0, volume.WithAttrs, func(e *volume.Entry) bool {
			entries = append(entries, *e)
			return true
		})
		for i, e := range entries {
			if i > 0 && e.Next <= entries[i-1].Next || e.Next >= cookieLimit || strings.Contains(e.Name, "/") {
				t.Errorf("entry %d is %+v", i, e)
			}
			_, err := v.Lookup(node, e.Name)
			if e.AttrErr == nil && !isDot(e.Name) {
				found(node, e)
			}
			if errs = append(errs, err, e.AttrErr); e.AttrErr == nil && !seen[e.Attr.Ref] {
				seen[e.Attr.Ref], queue = true, append(queue, e.Attr.Ref)
			}
		}
		_, linkErr := v.ReadLink(node)
		_, _, readErr := v.Read(node, buffer, 0)
		mapErr := v.Map(node, 0, math.MaxInt64, func(volume.Extent) bool { return true })
		errs = append(append(errs, listErr, linkErr, readErr, mapErr), readXattrs(v, node)...)
	}
	return errs
}

// readLog notes which bytes of a device are read and are not zero: those worth damaging.
type readLog struct {
	*bytes.Reader
	offsets []int64
}

func (l *readLog) ReadAt(p []byte, off int64) (int, error) {
	n, err := l.Reader.ReadAt(p, off)
	// File data and the insides of names are skipped, or they would draw nearly all the damage.
	for i := 0; i+wordSize <= n && n%1024 == 0; i += wordSize {
		if w := p[i : i+wordSize]; word(w, 0) != 0 && bytes.IndexByte(w, 0) >= 0 {
			l.offsets = append(l.offsets, off+int64(i))
		}
	}
	return n, err
}

// assortment has one of each structure.
func assortment() volumetest.Tree {
	tree := append(folder("d", numbered(30, 100)), folder("d/small", []string{"a", "b"})...)
	return append(tree, fragmented(6), sparseFile("g", 0, 300<<10, 70<<20), testimage.File("tiny", 100),
		testimage.Symlink("short", "f"), testimage.Symlink("long", strings.Repeat("l", 100)))
}

func TestRandomCorruptionNeverPanicsOrHangs(t *testing.T) {
	t.Parallel()
	tree := assortment()
	for _, options := range []string{"-t ext2", "-t ext4 -O ^metadata_csum,inline_data,large_dir", "-t ext4"} {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			data := makeImage(t, mib, tree, options+" -b 1024 -N 32").index().bytes()
			log := &readLog{Reader: bytes.NewReader(data)}
			explore(t, log)
			noticed := 0
			for seed := range uint64(600) {
				if corruptAndExplore(t, data, log.offsets, seed) {
					noticed++
				}
			}
			if noticed < 200 {
				t.Errorf("only %d rounds met any damage", noticed)
			}
		})
	}
}

func corruptAndExplore(t *testing.T, data []byte, targets []int64, seed uint64) (noticed bool) {
	defer func() {
		if problem := recover(); problem != nil {
			panic(fmt.Sprintf("seed %d: %v", seed, problem))
		}
	}()
	random := rand.New(rand.NewPCG(seed, 0))
	for range 1 + random.IntN(8) {
		at := targets[random.IntN(len(targets))] + random.Int64N(2*wordSize)
		defer func(old byte) { data[at] = old }(data[at])
		data[at] = []byte{0, 0xFF, data[at] + 1, data[at] ^ 1<<random.IntN(8), byte(random.Uint32())}[random.IntN(5)]
	}
	for _, err := range explore(t, bytes.NewReader(data)) {
		if !isKnown(err) {
			t.Errorf("seed %d: an error of no known kind: %v", seed, err)
		}
		noticed = noticed || isLoss(err)
	}
	return noticed
}

func isKnown(err error) bool {
	_, refusal := errors.AsType[volume.Error](err)
	_, unsupported := errors.AsType[*volume.UnsupportedError](err)
	return err == nil || refusal || unsupported || isLoss(err) || errors.Is(err, acl.ErrMalformed)
}

var errFlaky = errors.New("the card did not answer")

// flakyDevice fails one read, when its countdown reaches zero.
type flakyDevice struct {
	disk.Device
	countdown int
}

func (d *flakyDevice) ReadAt(p []byte, off int64) (int, error) {
	if d.countdown--; d.countdown == 0 {
		return 0, errFlaky
	}
	return d.Device.ReadAt(p, off)
}

func TestFailedReadIsReportedAndNotTakenForDamage(t *testing.T) {
	t.Parallel()
	names := numbered(50, 100)
	data := makeImage(t, mib, folder("d", names), "-t ext2 -b 1024").index().bytes()
	for failing := 1; failing <= 8; failing++ {
		device := &flakyDevice{Device: bytes.NewReader(data)}
		v, err := open(disk.NewRegion(device, 0, mib, nil))
		testenv.Check(t, err)
		dir := volumetest.Find(t, v, "d").Ref
		device.countdown = failing
		_, err = list(v, dir, 0, all)
		expectError(t, err, errFlaky)
		expectNames(t, mustList(t, v, "d", 0, all), names)
		expectCondition(t, v, volume.Damaged, "")
	}
}
