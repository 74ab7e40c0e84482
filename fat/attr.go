package fat

import "github.com/imgnfs/imgnfs/volume"

const (
	writableMode volume.Mode = 0o777
	readOnlyMode volume.Mode = 0o555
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
	if n.entry.isDirectory() {
		return v.directoryAttr(n)
	}
	return v.fileAttr(n), nil
}

func (v *Volume) commonAttr(n *node, kind volume.Type) volume.Attr {
	// For a directory, one link is the customary way to say that its subdirectories are not counted.
	attr := volume.Attr{Ref: n.ref(), FileID: n.fileID, Type: kind, Mode: writableMode, Links: 1}
	attr.Accessed, attr.Modified = n.entry.times(v.location)
	attr.Changed = attr.Modified
	return attr
}

func (v *Volume) fileAttr(n *node) volume.Attr {
	attr := v.commonAttr(n, volume.Regular)
	if n.entry.attributes()&attrReadOnly != 0 {
		attr.Mode = readOnlyMode
	}
	attr.Size = n.entry.size()
	attr.Used = v.bytesIn(v.clustersFor(attr.Size))
	return attr
}

// directoryAttr ignores the read-only attribute, which Windows sets to mark a customised folder.
// Damage does not fail it, so that what is left of the directory can still be reached.
func (v *Volume) directoryAttr(n *node) (volume.Attr, error) {
	attr := v.commonAttr(n, volume.Directory)
	first := n.entry.firstCluster(v.width)
	if n.isRoot() {
		if v.width != fat32 {
			attr.Size = v.fixedRoot.size
			return attr, nil
		}
		first = v.rootCluster
	}
	c, err := v.directoryChain(first)
	if err != nil {
		return volume.Attr{}, err
	}
	attr.Size = v.bytesIn(c.length)
	attr.Used = attr.Size
	return attr, nil
}
