// Package optical is what the engines for ISO 9660 and UDF share. In both, a directory is a plain list
// that cannot be searched, so each is read once into an index, and the indexes are kept within a budget.
package optical

import (
	"errors"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/internal/cookie"
	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/volume"
)

// Format decodes one volume's nodes. It is safe for concurrent use.
type Format interface {
	// Attr takes any id at all. If it finds a node that is damaged, it still sets the Ref where it can.
	Attr(id volume.NodeID) (volume.Attr, error)
	// FileID does no I/O.
	FileID(id volume.NodeID) volume.FileID
	// Scan adds each entry but the dots, until add returns false. It goes on past damage, and then reports it.
	Scan(dir volume.Attr, add func(name string, id volume.NodeID) bool) (parent volume.NodeID, err error)
	Target(link volume.Attr) (string, error)
	Contents(file volume.Attr) (Contents, error)
}

// Summary is what is known of a volume once it is open.
type Summary struct {
	Info  volume.Info
	Usage volume.Usage
	Root  volume.Ref
}

type opticalVolume struct {
	format      Format
	region      *disk.Region
	summary     Summary
	directories cache[*directory]
	files       cache[*file]
	cookies     cookie.Index[int]
}

// New serves a format's nodes.
func New(region *disk.Region, format Format, summary Summary) volume.Volume {
	v := &opticalVolume{format: format, region: region, summary: summary}
	v.directories.budget, v.files.budget = region.CacheBudget()/4, region.CacheBudget()/16
	return v
}

func (v *opticalVolume) Info() volume.Info { return v.summary.Info }

func (v *opticalVolume) Root() volume.Ref { return v.summary.Root }

func (v *opticalVolume) Usage() (volume.Usage, error) { return v.summary.Usage, nil }

func (v *opticalVolume) Attr(ref volume.Ref) (volume.Attr, error) {
	attr, err := v.format.Attr(ref.ID)
	if err == nil && attr.Ref == ref {
		return attr, nil
	}
	isFound := attr.Ref == ref && ref != volume.Ref{}
	if err == nil || !isFound && IsDamage(err) && !errors.Is(err, disk.ErrCutOff) {
		err = volume.ErrStale
	}
	return volume.Attr{}, err
}

func (v *opticalVolume) ReadLink(ref volume.Ref) (string, error) {
	attr, err := v.Attr(ref)
	if err != nil {
		return "", err
	}
	if attr.Type != volume.Symlink {
		return "", volume.ErrInvalid
	}
	return v.format.Target(attr)
}

// IsDamage tells a fault of the image from a read that may work next time.
func IsDamage(err error) bool {
	return damage.IsOrMissing(err) || errors.As(err, new(*volume.UnsupportedError))
}

// CutOff returns the condition of a volume that needs more bytes than its region has, if it does.
func CutOff(region *disk.Region, size int64) []volume.Condition {
	if size <= region.Present() {
		return nil
	}
	return []volume.Condition{{Kind: volume.CutOff, Detail: "it is larger than its partition or image, so the files at its end cannot be read"}}
}
