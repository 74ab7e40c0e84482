package tree

import (
	"cmp"
	"time"

	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	writableMode volume.Mode = 0o777
	readOnlyMode volume.Mode = 0o555
	ownerWrite   volume.Mode = 0o200
)

// Attr implements [volume.Volume].
func (v *Volume) Attr(ref volume.Ref) (volume.Attr, error) {
	n, err := v.resolve(ref)
	if err != nil {
		return volume.Attr{}, err
	}
	return v.attr(&n)
}

func (v *Volume) attr(n *node) (volume.Attr, error) {
	if n.isDirectory() {
		return v.directoryAttr(n)
	}
	return v.fileAttr(n), nil
}

// commonAttr fills in for stamps that were never recorded. An entry with none has the start of 1980.
func (v *Volume) commonAttr(n *node, kind volume.Type) volume.Attr {
	// For a directory, one link is the customary way to say that its subdirectories are not counted.
	attr := volume.Attr{Ref: n.Ref, FileID: n.FileID, Type: kind, Mode: writableMode, Links: 1}
	var modified dostime.Stamp
	if n.Modified.Date != 0 {
		modified = n.Modified
	} else if n.Created.Date != 0 {
		modified = n.Created
	}
	attr.Modified = modified.In(v.layout.Location)
	attr.Accessed, attr.Changed = attr.Modified, attr.Modified
	if n.Accessed.Date != 0 {
		attr.Accessed = n.Accessed.In(v.layout.Location)
	}
	return attr
}

func (v *Volume) fileAttr(n *node) volume.Attr {
	attr := v.commonAttr(n, volume.Regular)
	if n.Attributes&ReadOnly != 0 {
		attr.Mode = readOnlyMode
	}
	attr.Size = n.Size
	attr.Used = v.heap.BytesIn(v.heap.ClustersFor(n.Size))
	return attr
}

// directoryAttr ignores the read-only attribute, which Windows sets to mark a customised folder.
// Damage does not fail it, so that what is left of the directory can still be reached.
func (v *Volume) directoryAttr(n *node) (volume.Attr, error) {
	if n.isRoot() {
		return v.rootAttr()
	}
	attr := v.commonAttr(n, volume.Directory)
	clusters := v.contents(n).Length
	if !v.layout.Extended {
		c, err := v.heap.Chain(v.contents(n))
		if err != nil {
			return volume.Attr{}, err
		}
		clusters = c.Length()
	}
	attr.Size = v.heap.BytesIn(clusters)
	attr.Used = attr.Size
	return attr, nil
}

// rootAttr makes up a time that is the same for the same children, and most likely differs for others.
// Its digest is in microseconds, which NFS version 2 can carry.
func (v *Volume) rootAttr() (volume.Attr, error) {
	d, err := v.root()
	if err != nil {
		return volume.Attr{}, err
	}
	n := rootNode
	n.Modified = cmp.Or(v.rootTimes.modified, dostime.Stamp{Date: d.newest.Date, Clock: d.newest.Clock, Zone: d.newest.Zone})
	n.Accessed = cmp.Or(v.rootTimes.accessed, dostime.Stamp{}.At(0))
	attr := v.commonAttr(&n, volume.Directory)
	if v.rootTimes.modified.Date == 0 {
		const primeBelowAMillion = 999_983
		attr.Modified = attr.Modified.Add(time.Duration(d.digest%primeBelowAMillion) * time.Microsecond)
		attr.Changed = attr.Modified
	}
	if attr.Size = d.area.Size; d.chain != nil {
		attr.Size = v.heap.BytesIn(d.chain.Length())
		attr.Used = attr.Size
	}
	return attr, nil
}
