// Package disctest holds what the tests of the engines for ISO 9660 and UDF share.
package disctest

import (
	"bytes"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// Engine opens a volume.
type Engine func(*disk.Region) (volume.Volume, error)

// Open opens an image file.
func (e Engine) Open(t testing.TB, path string) volume.Volume {
	t.Helper()
	v, err := e(testimage.Region(t, path, nil))
	testenv.Check(t, err)
	return v
}

// InMemory opens an image's bytes.
func (e Engine) InMemory(t testing.TB, image []byte) volume.Volume {
	t.Helper()
	v, err := e(regionOf(image))
	testenv.Check(t, err)
	return v
}

func regionOf(image []byte) *disk.Region {
	return disk.NewRegion(bytes.NewReader(image), 0, int64(len(image)), nil)
}

// Conforms runs the conformance suite.
func (e Engine) Conforms(t *testing.T, path string, tree volumetest.Tree) {
	t.Helper()
	volumetest.Run(t, func(t testing.TB) volume.Volume { return e.Open(t, path) }, tree)
}

// AgreesWithBlkid compares the label and the UUID.
func (e Engine) AgreesWithBlkid(t *testing.T, path string) {
	t.Helper()
	info, want := e.Open(t, path).Info(), testenv.Run(t, "blkid", "-p", path)
	if !strings.Contains(want, ` LABEL="`+info.Label+`"`) || !strings.Contains(want, ` UUID="`+info.UUID+`"`) {
		t.Errorf("label %q and UUID %q, but blkid says %s", info.Label, info.UUID, want)
	}
}

// Bytes reads a whole image.
func Bytes(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	return data
}

// Without leaves out the paths that have one of some prefixes.
func Without(tree volumetest.Tree, prefixes ...string) volumetest.Tree {
	return slices.DeleteFunc(slices.Clone(tree), func(f volumetest.File) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(f.Path, prefix) })
	})
}

// Names lists the root, without the dots.
func Names(t testing.TB, v volume.Volume) (names []string) {
	t.Helper()
	testenv.Check(t, v.List(v.Root(), 2, volume.NamesOnly, func(e *volume.Entry) bool { names = append(names, e.Name); return true }))
	return names
}

// ReadFile reads all of a file in the root.
func ReadFile(v volume.Volume, name string) error {
	file, err := v.Lookup(v.Root(), name)
	if err == nil {
		_, _, err = v.Read(file.Ref, make([]byte, file.Size), 0)
	}
	return err
}

// Fuzz changes bytes of some images, and uses all that then opens. An input picks an image, and has three
// bytes a change: two choose among the bytes that are not zero and their neighbours, and one is the value.
// Each of repairs is then applied, so that a change can get past checksums.
func (e Engine) Fuzz(f *testing.F, paths []string, repairs ...func(changed, sound []byte)) {
	const neighbours = 8
	images, targets := make([][]byte, len(paths)), make([][]int, len(paths))
	random := rand.New(rand.NewPCG(1, 1))
	for i, path := range paths {
		images[i] = Bytes(f, path)
		for at := 0; at+neighbours <= len(images[i]); at += neighbours {
			if [neighbours]byte(images[i][at:]) != [neighbours]byte{} {
				targets[i] = append(targets[i], at)
			}
		}
		for seed := range 30 {
			f.Add(uint8(i), testimage.Noise(string(rune(seed)), 3*random.IntN(40)))
		}
	}
	f.Fuzz(func(t *testing.T, choice uint8, changes []byte) {
		i := int(choice) % len(images)
		image := slices.Clone(images[i])
		for ; len(changes) >= 3; changes = changes[3:] {
			place := int(changes[0])<<8 | int(changes[1])
			image[targets[i][place/neighbours%len(targets[i])]+place%neighbours] = changes[2]
		}
		for _, repair := range repairs {
			repair(image, images[i])
		}
		if v, err := e(regionOf(image)); err == nil {
			explore(t, v)
		}
	})
}

// explore asks for no more than that each call returns, and that a listed name can be used.
func explore(t *testing.T, v volume.Volume) {
	buffer, seen := make([]byte, 70_000), map[volume.Ref]bool{}
	for queue := []volume.Ref{v.Root()}; len(queue) > 0 && len(seen) < 200; queue = queue[1:] {
		ref := queue[0]
		attr, _ := v.Attr(ref)
		_, _ = v.ReadLink(ref)
		_, _, _ = v.Read(ref, buffer, 0)
		_, _, _ = v.Read(ref, buffer, max(0, attr.Size-100))
		_ = v.Map(ref, 0, math.MaxInt64, func(volume.Extent) bool { return true })
		_ = v.List(ref, 0, volume.WithAttrs, func(e *volume.Entry) bool {
			if e.Name == "" || strings.ContainsAny(e.Name, "/\x00") {
				t.Errorf("listed %q", e.Name)
			}
			if e.AttrErr == nil && !seen[e.Attr.Ref] {
				queue, seen[e.Attr.Ref] = append(queue, e.Attr.Ref), true
			}
			return true
		})
	}
}
