package writable_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/writable"
)

// tinyFS is a format of one sector: a dirty flag, and the size of its only file, which is all zeros.
type tinyFS struct {
	volume.Volume // A real engine has the other reading methods too.
	region        *disk.Region
}

const dirtyAt, sizeAt = 0, 1

func (tinyFS) Info() volume.Info     { return volume.Info{MaxFileSize: 255} }
func (tinyFS) Root() volume.Ref      { return volume.Ref{ID: 1} }
func (tinyFS) Witness() []disk.Range { return []disk.Range{{Length: 512}} }
func (tinyFS) NeedsReclaim() bool    { return false }
func (tinyFS) Reset()                {}

func (fs tinyFS) Attr(node volume.Ref) (volume.Attr, error) {
	block, err := fs.region.Block(0, 512)
	if err != nil {
		return volume.Attr{}, err
	}
	return volume.Attr{Ref: node, Type: volume.Regular, Size: int64(block[sizeAt])}, nil
}

func (tinyFS) Edit(tx *disk.Tx, _ time.Time, _ volume.Transaction) writable.Editor {
	return tinyEditor{tx: tx}
}

type tinyEditor struct {
	writable.Editor // A real editor makes the other changes too.
	tx              *disk.Tx
}

func (e tinyEditor) put(at int, value byte) error {
	block, err := e.tx.Edit(0, 512)
	if err == nil {
		block[at] = value
	}
	return err
}

func (e tinyEditor) SetAttr(_ volume.Ref, s volume.Settings) error {
	if s.Size == nil {
		return nil
	}
	return e.put(sizeAt, byte(*s.Size))
}

func (e tinyEditor) SetDirty(dirty bool) error {
	if dirty {
		return e.put(dirtyAt, 1)
	}
	return e.put(dirtyAt, 0)
}

// The engine only stores a size. The package refuses one that is too large, and makes the other durable.
func Example() {
	folder, err := os.MkdirTemp("", "tinyfs")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	path := filepath.Join(folder, "tiny.img")
	if err := os.WriteFile(path, make([]byte, 512), 0o600); err != nil {
		panic(err)
	}
	image, err := disk.OpenWritable(path)
	if err != nil {
		panic(err)
	}
	defer image.Close()

	region := disk.NewRegion(image, 0, image.Size(), nil)
	journal, err := disk.OpenJournal(region, disk.JournalOptions{State: disk.HostFolder(folder), Name: "tiny", Writable: true})
	if err != nil {
		panic(err)
	}
	v, err := writable.Open(tinyFS{region: journal.Region()}, journal, volume.WriteOptions{})
	if err != nil {
		panic(err)
	}
	file := volume.Ref{ID: 2}
	for _, size := range []int64{100, 1000} {
		err := v.Update(volume.Transaction{}, func(e volume.Editor) error { return e.SetAttr(file, volume.Settings{Size: &size}) })
		fmt.Println(size, "is too big:", errors.Is(err, volume.ErrTooBig))
	}
	attr, err := v.Attr(file)
	fmt.Println(attr.Size, err, v.Close())
	// Output:
	// 100 is too big: false
	// 1000 is too big: true
	// 100 <nil> <nil>
}
