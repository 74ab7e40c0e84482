package container

import (
	"path"
	"path/filepath"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// input is a file that the layers unwrap, wherever it is kept. A [hostFile] and a [member] are two kinds. A new kind
// implements this, and is given to [openInput]: detection, unpacking, chains and stamps need no more.
//
// Its bytes must be safe for concurrent reads, and never mix two states of the file. An error from ReadAt
// is passed on as it is, and is not taken for damage. A kind that knows its holes also has the method
// NextData(off int64) int64.
type input interface {
	disk.Device
	// name is absolute, the same in every run, and no other input's. It is shown, and is stored in the
	// cache, so it holds no secret.
	name() string
	// stamp differs between any two states of the file, and between any two files. It is as the file was
	// when it was opened. Cache entries and overlays are tied to it. It is empty if there is no telling.
	stamp() string
	// changed reports that the file no longer has its stamp. It is asked after an unpack.
	changed() bool
	// openSibling opens a file by an untrusted name, which must lead to this input's own folder. Any other
	// fails with [ErrOutsideFolder], and one that is not there with [io/fs.ErrNotExist].
	openSibling(name string) (input, error)

	// Live and Check are as for [disk.File]. Check is called often, and must be quick.
	Live() bool
	Check() error
	Close() error
}

// baseName is what an input is called in its folder, as openSibling takes names.
func baseName(in input) string {
	switch in.(type) {
	case *hostFile:
		return filepath.Base(in.name())
	case remoteFile:
		return imageurl.Base(in.name())
	}
	return path.Base(in.name())
}

// derived is all but the bytes of an input that is made of another, which the disk holds and checks.
type derived struct {
	outer             input
	ownName, ownStamp string
}

func (d derived) name() string { return d.ownName }

func (d derived) stamp() string { return d.ownStamp }

func (d derived) changed() bool { return d.outer.changed() }

func (d derived) openSibling(name string) (input, error) { return d.outer.openSibling(name) }

func (derived) Live() bool { return false }

func (derived) Check() error { return nil }

func (derived) Close() error { return nil }

// hold makes an input part of the disk's stamp, and closes it with the disk.
func (d *Disk) hold(in input) {
	d.inputs, d.Stamp = append(d.inputs, in), d.Stamp+in.stamp()
	switch file := in.(type) {
	case *hostFile:
		d.Files = append(d.Files, file.path)
	case *partialCopy:
		d.Files = append(d.Files, file.store.DataPath())
	}
}

func (d *Disk) holds(name string) bool {
	return slices.ContainsFunc(d.inputs, func(in input) bool { return in.name() == name })
}
