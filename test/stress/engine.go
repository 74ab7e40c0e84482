// Package stress tests a writable engine with random operations, full volumes and power cuts.
//
// Describe the engine with [Ext], [FAT] or [ExFAT], and call [Run]. Everything happens on a simulated
// disk whose free space holds junk, and is judged by a model and by the format's own tools. The flags
// -crash.states, -model.steps and -stress.seed give longer or other runs.
package stress

import (
	"bytes"
	"cmp"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var (
	crashStates = flag.Int("crash.states", 0, "crash states to check in each crash test, instead of a quick share")
	modelSteps  = flag.Int("model.steps", 0, "operations in each model test, instead of a quick share")
	firstSeed   = flag.Uint64("stress.seed", 1, "the first seed of each stress test")
)

// Opener is an engine's OpenWritable.
type Opener func(*disk.Journal, volume.WriteOptions) (volume.Writable, error)

// Engine is one configuration of an engine.
type Engine struct {
	Open Opener
	// Size is the image's, in bytes. The smaller, the faster.
	Size int64
	// Mkfs is the command that formats an image, without the image's path.
	Mkfs []string
	// Prepare changes a freshly formatted image. It may be nil.
	Prepare func(t testing.TB, image string)
	// FoldsCase means that the root and all that is made in it ignore case, though the volume does not say so.
	FoldsCase bool
	// Sparse means that files can have holes.
	Sparse bool
	// Xattrs means that the format has extended attributes.
	Xattrs bool
	// Extract copies an image's tree into a folder with an outside tool. It may be nil.
	Extract func(t testing.TB, image, folder string)
	// Insert copies a host file into an image's root with an outside tool. It may be nil.
	Insert func(t testing.TB, image, file string)
	// InLVM scatters the volume over two physical volumes, for [RunRandom]. Size is then a multiple of 1 MiB.
	InLVM bool
	// Share scales the work, for a matrix of configurations. Zero means 1.
	Share float64
}

// Ext describes a volume that mke2fs makes with the options.
func Ext(open Opener, size int64, options ...string) Engine {
	// Discarding would wipe the junk, and only the last -E counts.
	options = append([]string{"mke2fs", "-q", "-F", "-E", "nodiscard"}, options...)
	for i := range options[:len(options)-1] {
		if options[i] == "-E" {
			options[i+1] += ",nodiscard"
		}
	}
	return Engine{
		Open: open, Size: size, Mkfs: options, Sparse: true, Xattrs: true,
		Extract: func(t testing.TB, image, folder string) {
			testenv.Run(t, "debugfs", "-R", `rdump / "`+folder+`"`, image)
		},
		Insert: func(t testing.TB, image, file string) {
			testenv.Run(t, "debugfs", "-w", "-R", `write "`+file+`" `+filepath.Base(file), image)
		},
	}
}

// FAT describes a volume that mkfs.fat makes with the options.
func FAT(open Opener, size int64, options ...string) Engine {
	return Engine{
		Open: open, Size: size, Mkfs: append([]string{"mkfs.fat"}, options...),
		Extract: func(t testing.TB, image, folder string) {
			testenv.Run(t, "mcopy", "-i", image, "-s", "-Q", "::/", folder)
		},
		Insert: func(t testing.TB, image, file string) { testenv.Run(t, "mcopy", "-i", image, file, "::") },
	}
}

// ExFAT describes a volume that mkfs.exfat makes with the options. No outside tool reads its files.
func ExFAT(open Opener, size int64, options ...string) Engine {
	return Engine{Open: open, Size: size, Mkfs: append([]string{"mkfs.exfat"}, options...)}
}

// Run runs every suite, each as a subtest: Contract, Model, Concurrent, Fill, Crash, Refill, Faults, Foreign
// and, where it applies, XattrCrash.
func Run(t *testing.T, e Engine) {
	t.Helper()
	b := newBench(t, e)
	for _, suite := range []struct {
		name string
		run  func(*bench) error
	}{
		{"Contract", (*bench).contract},
		{"Model", (*bench).model},
		{"Concurrent", (*bench).concurrent},
		{"Fill", (*bench).fill},
		{"Crash", (*bench).crash},
		{"Refill", (*bench).refill},
		{"Faults", (*bench).faults},
		{"Foreign", (*bench).foreign},
	} {
		b.run(t, suite.name, suite.run)
	}
	b.runXattrs(t)
}

// RunRandom runs only Model and the two of crashes, for a variant of a format that has been through [Run].
func RunRandom(t *testing.T, e Engine) {
	t.Helper()
	b := newBench(t, e)
	b.run(t, "Model", (*bench).model)
	b.run(t, "Crash", (*bench).crash)
	b.runXattrs(t)
}

func (b *bench) runXattrs(t *testing.T) {
	if b.Xattrs {
		b.run(t, "XattrCrash", (*bench).xattrCrash)
	}
}

func (b *bench) run(t *testing.T, name string, suite func(*bench) error) {
	t.Run(name, func(t *testing.T) {
		b.t = t
		testenv.Check(t, suite(b))
	})
}

func (b *bench) contract() error {
	volumetest.RunWritable(b.t, func(t testing.TB) func() volume.Writable {
		machine := simdisk.New(b.empty)
		t.Cleanup(func() { testenv.Check(t, b.fsck(machine.Image())) })
		return func() volume.Writable {
			v, err := b.open(machine, setup{})
			testenv.Check(t, err)
			return v
		}
	})
	return nil
}

// amount is what a flag asks for, or else the engine's share of the default.
func (e Engine) amount(asked, usual int) int {
	return cmp.Or(asked, max(1, int(float64(usual)*cmp.Or(e.Share, 1))))
}

var junk = bytes.Repeat([]byte("OLD DATA"), 1<<13)

// format fills the image with junk first, so that a missing zero-fill shows.
func (e Engine) format(t testing.TB, path string) simdisk.Image {
	t.Helper()
	file, err := os.Create(path)
	testenv.Check(t, err)
	for at := int64(0); at < e.Size; at += int64(len(junk)) {
		_, err := file.Write(junk[:min(int64(len(junk)), e.Size-at)])
		testenv.Check(t, err)
	}
	testenv.Check(t, file.Close())
	testenv.Run(t, e.Mkfs[0], slices.Concat(e.Mkfs[1:], []string{path})...)
	if e.Prepare != nil {
		e.Prepare(t, path)
	}
	if e.InLVM {
		return e.scatter(t, path)
	}
	image, err := simdisk.Load(path)
	testenv.Check(t, err)
	return image
}
