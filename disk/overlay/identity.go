package overlay

import (
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/imgnfs/imgnfs/disk"
)

// Identity stands for contents that never change, such as a snapshot of a fog disk. A base that has the method
// Identity is known to a new overlay by that alone, and none of it is read.
type Identity [16]byte

func identityOf(base disk.Device) Identity {
	if known, ok := base.(interface{ Identity() Identity }); ok {
		return known.Identity()
	}
	return Identity{}
}

// Info is what an overlay's header says.
type Info struct {
	// ID is as [Overlay.ID].
	ID string
	// Base is zero unless the base had an identity.
	Base Identity
}

// Stat reads an overlay's header. It takes no lock, and needs no base.
func Stat(path string) (Info, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return Info{}, &fs.PathError{Op: "stat", Path: path, Err: ErrNotOverlay}
	}
	file, err := os.Open(path)
	if err != nil {
		return Info{}, err
	}
	defer file.Close()
	sector := make([]byte, sectorSize)
	n, err := file.ReadAt(sector, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return Info{}, err
	}
	h, err := decodeHeader(sector[:n])
	if err != nil {
		return Info{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	return Info{hex.EncodeToString(h.ID[:]), h.Base.Identity}, nil
}

// Path is the one that the overlay was opened by.
func (o *Overlay) Path() string { return o.path }

// Holds reports whether any of a range may differ from the base.
func (o *Overlay) Holds(off int64, length int) bool {
	at, together, err := o.locate(off, length)
	return err != nil || at != 0 || together < length
}
