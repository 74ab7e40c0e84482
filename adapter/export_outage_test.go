package adapter_test

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// fitful is a remote disk whose outages come and go between any two reads.
type fitful struct {
	*container.Disk
	mu       sync.Mutex
	random   *rand.Rand // nil while it is sound
	oneIn    int
	failures int
}

func (f *fitful) RawFile() *disk.File               { return nil }
func (f *fitful) RemoteVersion() disk.RemoteVersion { return disk.RemoteVersion{Tag: "1"} }

func (f *fitful) ReadAt(p []byte, off int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.random != nil && f.random.IntN(f.oneIn) == 0 {
		f.failures++
		return 0, fmt.Errorf("%w: for the test", disk.ErrUnavailable)
	}
	return f.Disk.ReadAt(p, off)
}

func (f *fitful) failOneIn(reads int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.random, f.oneIn = nil, reads; reads > 0 {
		f.random = rand.New(rand.NewPCG(1, uint64(reads)))
	}
}

type fitfulImage struct {
	*adapter.Image
	t    *testing.T
	base *fitful
	root adapter.Node
	log  testenv.Log
}

func openFitful(t *testing.T, path, overlay string) *fitfulImage {
	t.Helper()
	base, err := container.Open(t.Context(), path, container.Options{})
	testenv.Check(t, err)
	t.Cleanup(func() { _ = base.Close() })
	m := &fitfulImage{t: t, base: &fitful{Disk: base}}
	m.Image, err = adapter.OpenDevice(m.base, adapter.Options{Overlay: overlay, Writable: overlay != "", Logger: slog.New(slog.NewTextHandler(&m.log, nil))})
	testenv.Check(t, err)
	var exports adapter.Exports
	testenv.Check(t, exports.Add("disk", m.Image))
	m.root, err = exports.Mount(new(adapter.Caller), "/disk")
	testenv.Check(t, err)
	return m
}

// insist repeats a call as a client does. Any other failure is what that client would take for damage.
func (m *fitfulImage) insist(call func() error) {
	m.t.Helper()
	for tries := 0; ; tries++ {
		err := call()
		if err == nil {
			return
		} else if !errors.Is(err, disk.ErrUnavailable) || tries == 10_000 {
			m.t.Fatalf("got %v; the log has\n%s", err, &m.log)
		}
	}
}

// describe lists all that a client can learn of a tree.
func (m *fitfulImage) describe(dir adapter.Node, path string, into map[string]string) map[string]string {
	var entries []adapter.Entry
	var from volume.Cookie
	m.insist(func() error {
		return dir.List(new(adapter.Caller), from, volume.WithAttrs, func(e *adapter.Entry) bool {
			entries, from = append(entries, *e), e.Next
			return true
		})
	})
	for _, entry := range entries {
		if entry.Name == "." || entry.Name == ".." {
			continue
		}
		var node adapter.Node
		var content []byte
		m.insist(func() (err error) {
			node, err = dir.Lookup(new(adapter.Caller), entry.Name)
			return err
		})
		switch node.Attr.Type {
		case volume.Directory:
			m.describe(node, path+entry.Name+"/", into)
		case volume.Regular:
			content = make([]byte, node.Attr.Size)
			for off := 0; off < len(content); off += 32 << 10 {
				m.insist(func() error {
					_, _, err := node.Read(new(adapter.Caller), content[off:min(off+32<<10, len(content))], int64(off))
					return err
				})
			}
		case volume.Symlink:
			m.insist(func() error {
				target, err := node.ReadLink()
				content = []byte(target)
				return err
			})
		}
		into[path+entry.Name] += fmt.Sprint(entry.FileID, node.Handle(), node.Attr, crc32.ChecksumIEEE(content))
	}
	return into
}

func (m *fitfulImage) expectNoDamage() {
	m.t.Helper()
	if conditions := m.root.Export().Info().Conditions; len(conditions) > 0 || m.log.String() != "" || m.base.failures == 0 {
		m.t.Errorf("after %d failed reads the conditions are %v, and the log has\n%s", m.base.failures, conditions, &m.log)
	}
}

func TestNoEngineTakesAnOutageForDamage(t *testing.T) {
	portable, unix := testimage.PortableTree(), testimage.UnixTree()
	hasLongName := func(f volumetest.File) bool { return len(f.Path) > 100 }
	for name, build := range map[string]func(*testing.T) string{
		"FAT":      func(t *testing.T) string { return testimage.FAT(t, 4<<20, portable, "-s1") },
		"exFAT":    func(t *testing.T) string { return testimage.ExFAT(t, 8<<20, portable) },
		"ext2":     func(t *testing.T) string { return testimage.Ext(t, 8<<20, unix, "-t", "ext2") },
		"ext4":     func(t *testing.T) string { return testimage.Ext(t, 8<<20, unix, "-t", "ext4") },
		"NTFS":     func(t *testing.T) string { return testimage.NTFS(t, 8<<20, portable) },
		"ISO 9660": func(t *testing.T) string { return testimage.ISO(t, unix) },
		"UDF": func(t *testing.T) string {
			return testimage.Disc(t, slices.DeleteFunc(slices.Clone(portable), hasLongName), "-udf")
		},
		"HFS+": func(t *testing.T) string { return testimage.HFSPlus(t, portable) },
		"XFS":  func(t *testing.T) string { return testimage.XFS(t, 300<<20, testimage.ForPrototype(unix)) },
		"SquashFS": func(t *testing.T) string {
			path := filepath.Join(t.TempDir(), "disk.img")
			testenv.Run(t, "mksquashfs", testimage.WriteTree(t, unix), path, "-quiet")
			return path
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := build(t)
			sound := openFitful(t, path, "")
			want := sound.describe(sound.root, "/", map[string]string{})
			for _, reads := range []int{2, 3, 5} {
				m := openFitful(t, path, "")
				m.base.failOneIn(reads)
				var usage volume.Usage
				m.insist(func() (err error) {
					usage, err = m.root.Export().Usage()
					return err
				})
				wantUsage, _ := sound.root.Export().Usage()
				if diff := cmp.Diff(want, m.describe(m.root, "/", map[string]string{})); diff != "" || usage != wantUsage || len(want) < 100 {
					t.Errorf("the usage is %v, and of %d files these differ:\n%s", usage, len(want), diff)
				}
				m.expectNoDamage()
			}
		})
	}
}

func TestAnOverlayLosesNothingToOutagesOfItsBase(t *testing.T) {
	tree := append(testimage.PortableTree(), testimage.File("large", 3<<20))
	for name, build := range map[string]func(*testing.T) string{
		"FAT":   func(t *testing.T) string { return testimage.FAT(t, 16<<20, tree, "-s1") },
		"exFAT": func(t *testing.T) string { return testimage.ExFAT(t, 16<<20, tree) },
		"ext2":  func(t *testing.T) string { return testimage.Ext(t, 32<<20, tree, "-t", "ext2") },
		"ext4":  func(t *testing.T) string { return testimage.Ext(t, 32<<20, tree, "-t", "ext4") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path, overlay, caller := build(t), filepath.Join(t.TempDir(), "changes"), &adapter.Caller{Unstable: true}
			m := openFitful(t, path, overlay)
			m.base.failOneIn(2)
			m.insist(func() error { _, err := m.root.Remove(caller, "large"); return err })
			data := testimage.Noise("new", 100_001)
			for i := range 12 {
				var dir, file adapter.Node
				m.insist(func() (err error) {
					dir, _, err = m.root.Create(caller, fmt.Sprint("new", i), adapter.Creation{Type: volume.Directory})
					return err
				})
				m.insist(func() (err error) {
					file, _, err = dir.Create(caller, "file", adapter.Creation{Type: volume.Regular})
					return err
				})
				m.insist(func() error { _, err := file.Write(caller, data, int64(i*i*10_000), adapter.Stable); return err })
				m.insist(func() error { _, err := file.Commit(caller); return err })
			}
			m.expectNoDamage()
			m.base.failOneIn(0)
			testenv.Check(t, m.Close())

			flat := filepath.Join(t.TempDir(), "flat.img")
			testenv.Check(t, adapter.Flatten(t.Context(), path, adapter.Options{Overlay: overlay}, adapter.FlattenTarget{Path: flat}))
			testimage.Fsck(t, flat)
			after := serve(t, flat)
			for i := range 12 {
				got, err := testimage.ReadAll(t, openFitful(t, flat, "").Partitions[0].Volume, fmt.Sprintf("new%d/file", i))
				if err != nil || !bytes.Equal(got, append(make([]byte, i*i*10_000), data...)) {
					t.Errorf("file %d has %d bytes, or the wrong ones: %v", i, len(got), err)
				}
			}
			if _, err := after.tree().Stat("large"); !errors.Is(err, os.ErrNotExist) {
				t.Errorf("the removed file gives %v", err)
			}
		})
	}
}
