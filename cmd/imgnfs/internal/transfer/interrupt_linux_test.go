package transfer

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var (
	oldFile = testimage.File("old", 5000)
	bigFile = testimage.File("big", 3*chunkSize)
)

// midway is an observer that acts once, in the middle of the big file.
type midway struct {
	t   *testing.T
	act func()
}

func (m *midway) Advanced(p Progress) {
	if m.act != nil && p.Bytes >= 2*chunkSize {
		m.act()
		m.act = nil
	}
}
func (m *midway) Skipped(path string)           { m.t.Errorf("%s was skipped", path) }
func (m *midway) Failed(path string, err error) { m.t.Errorf("%s: %v", path, err) }
func (m *midway) NotKept(loss Loss)             { m.t.Errorf("%+v", loss) }

func inImage(t *testing.T, path string, work func(*adapter.Filesystem)) {
	t.Helper()
	image, err := adapter.Open(path, adapter.Options{Writable: true, Logger: slog.New(slog.DiscardHandler)})
	testenv.Check(t, err)
	tree, err := image.Filesystem()
	testenv.Check(t, err)
	work(tree)
	testenv.Check(t, image.Close())
}

func expectOnlyTheOldFile(t *testing.T, dir string) {
	t.Helper()
	_ = os.Remove(dir + "/lost+found")
	entries, _ := os.ReadDir(dir)
	if data, _ := os.ReadFile(dir + "/old"); len(entries) != 1 || !bytes.Equal(data, oldFile.Chunks[0].Data) {
		t.Errorf("there are %v, and the old file has %d bytes", entries, len(data))
	}
}

// A copy of the image's folder is what a kill at that moment would leave.
func TestAnInterruptedInsertionLeavesWhatWasThere(t *testing.T) {
	source, old := testimage.WriteTree(t, volumetest.Tree{bigFile})+"/big", volumetest.Tree{oldFile}
	for _, target := range []string{"/old", "/new"} {
		for _, image := range []string{testimage.Ext(t, 8<<20, old, "-t", "ext4"), testimage.FAT(t, 8<<20, old), testimage.ExFAT(t, 8<<20, old)} {
			ctx, cancel := context.WithCancel(t.Context())
			killed := t.TempDir()
			observer := &midway{t, func() {
				testenv.Check(t, os.CopyFS(killed, os.DirFS(filepath.Dir(image))))
				cancel()
			}}
			inImage(t, image, func(tree *adapter.Filesystem) {
				if err := (Insertion{Sources: []string{source}, Tree: tree, Target: target, Observer: observer}).Run(ctx); !errors.Is(err, context.Canceled) {
					t.Errorf("got %v", err)
				}
			})
			for _, left := range []string{image, filepath.Join(killed, filepath.Base(image))} {
				back := t.TempDir()
				inImage(t, left, func(tree *adapter.Filesystem) {
					testenv.Check(t, Extraction{Tree: tree, Source: "/", Target: back, Observer: observer}.Run(t.Context()))
				})
				expectOnlyTheOldFile(t, back)
				testimage.Fsck(t, left)
			}
		}
	}
}

func TestAnInterruptedExtractionLeavesWhatWasThere(t *testing.T) {
	inImage(t, testimage.FAT(t, 8<<20, volumetest.Tree{bigFile}), func(tree *adapter.Filesystem) {
		for _, target := range []string{"/old", "/new", "/linked"} {
			host := testimage.WriteTree(t, volumetest.Tree{oldFile})
			if target == "/linked" {
				target = "/old"
				testenv.Check(t, os.Link(host+target, t.TempDir()+target))
			}
			nameless, err := os.OpenFile(host, unix.O_TMPFILE|os.O_WRONLY, 0o600)
			if err != nil {
				t.Skip("the temporary folder has no files without names")
			}
			testenv.Check(t, nameless.Close())
			ctx, cancel := context.WithCancel(t.Context())
			observer := &midway{t, func() {
				expectOnlyTheOldFile(t, host)
				cancel()
			}}
			if err := (Extraction{Tree: tree, Source: "/big", Target: host + target, Observer: observer}).Run(ctx); !errors.Is(err, context.Canceled) {
				t.Errorf("got %v", err)
			}
			expectOnlyTheOldFile(t, host)
		}
	})
}
