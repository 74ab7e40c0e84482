package adapter

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// folder is the volume that holds an image's partitions. It has one node, its root. The other
// entries are mount points, which [Node] crosses before they are ever addressed.
type folder struct {
	root       volume.Attr
	info       volume.Info
	entries    []volume.Entry
	partitions []Partition
}

const (
	folderRoot      = 1
	folderBlockSize = 4096
)

func newFolder(image *Image, partitions []Partition) *folder {
	stamp, digest := time.Now(), sha256.New()
	if !image.IsDevice {
		// A device's folder outlives its card; a file's folder is that of one image.
		stamp = image.source.modified
		for _, p := range identifying(partitions) {
			identity := p.Volume.Info().Identity
			digest.Write(identity[:])
		}
	}
	f := &folder{info: loosestLimits(image, partitions), partitions: partitions}
	f.info.Identity = volume.Identity(digest.Sum(nil))
	f.root = volume.Attr{
		Ref: volume.Ref{ID: folderRoot}, FileID: folderRoot, Type: volume.Directory, Mode: 0o555,
		Links: uint32(2 + len(partitions)), Size: folderBlockSize,
		Accessed: stamp, Modified: stamp, Changed: stamp,
	}
	f.entries = []volume.Entry{
		{Name: ".", FileID: folderRoot, Next: 1, Attr: f.root},
		{Name: "..", FileID: folderRoot, Next: 2, Attr: f.root},
	}
	for _, p := range partitions {
		f.entries = append(f.entries, volume.Entry{
			Name: p.Folder(), FileID: volume.FileID(folderRoot + p.position()), Next: volume.Cookie(2 + p.position()),
		})
	}
	return f
}

// identifying picks the volumes that go into the folder's identity. Handles that clients hold were made
// before the read-only formats and logical volumes were served, so those count only if there is no other.
func identifying(partitions []Partition) []Partition {
	isLater := func(p Partition) bool { return !p.format.isWritable() || p.LogicalVolume != nil }
	if writable := slices.DeleteFunc(slices.Clone(partitions), isLater); len(writable) > 0 {
		return writable
	}
	return partitions
}

func (f *folder) Info() volume.Info { return f.info }

func (f *folder) Root() volume.Ref { return f.root.Ref }

// check returns err for the root, which is the only ref that is not stale.
func (f *folder) check(ref volume.Ref, err error) error {
	if ref != f.root.Ref {
		return volume.ErrStale
	}
	return err
}

func (f *folder) Attr(ref volume.Ref) (volume.Attr, error) { return f.root, f.check(ref, nil) }

func (f *folder) Lookup(ref volume.Ref, name string) (volume.Attr, error) {
	if isDot(name) {
		return f.Attr(ref)
	}
	return volume.Attr{}, f.check(ref, volume.ErrNotExist)
}

func (f *folder) List(ref volume.Ref, from volume.Cookie, _ volume.Detail, visit func(*volume.Entry) bool) error {
	if err := f.check(ref, nil); err != nil {
		return err
	}
	for entry := range slices.Values(f.entries) {
		if entry.Next > from && !visit(&entry) {
			break
		}
	}
	return nil
}

func (f *folder) ReadLink(ref volume.Ref) (string, error) { return "", f.check(ref, volume.ErrInvalid) }

func (f *folder) Read(ref volume.Ref, _ []byte, _ int64) (int, volume.Attr, error) {
	return 0, volume.Attr{}, f.check(ref, volume.ErrIsDir)
}

func (f *folder) Map(ref volume.Ref, _, _ int64, _ func(volume.Extent) bool) error {
	return f.check(ref, volume.ErrIsDir)
}
