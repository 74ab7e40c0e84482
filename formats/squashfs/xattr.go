package squashfs

import (
	"bytes"

	"github.com/imgnfs/imgnfs/volume"
)

// maxXattrs is more than fit in the 64 KiB of names that Linux lists.
const maxXattrs = 1 << 14

// eachXattr visits a node's attributes, with a function that fetches the value.
func (v *fileSystem) eachXattr(ref volume.Ref, visit func(name string, value func() ([]byte, error)) bool) error {
	n, err := v.inodeOf(ref)
	if err != nil || n.Xattrs == 0 {
		return err
	}
	header, err := v.storedWords(int64(v.super.XattrTable), xattrHeaderSize)
	if err != nil {
		return err
	}
	table, lists := le.Uint64(header), le.Uint32(header[8:])
	if n.xattrs >= lists {
		return damaged(n.name(), "its attributes are not in the table")
	}
	id := v.element(v.super.XattrTable+xattrHeaderSize, n.xattrs, xattrIDSize)
	start, count := reference(id.uint64()), id.uint32()
	if id.err != nil {
		return id.err
	}
	if count > maxXattrs {
		return damaged(n.name(), "it has too many attributes")
	}
	c := v.cursorAt(start.in(table))
	for range count {
		kind := xattrType(c.uint16())
		name := c.counted(uint32(c.uint16()), 0, volume.MaxXattrName)
		stored := c.counted(c.uint32(), 0, volume.MaxXattrValue)
		if c.err != nil {
			return c.err
		}
		// Linux too passes over a prefix that it does not know.
		prefix := int(kind &^ xattrIsElsewhere)
		if prefix < len(xattrPrefixes) && !visit(xattrPrefixes[prefix]+string(name), func() ([]byte, error) {
			if kind&xattrIsElsewhere == 0 {
				return stored, nil
			}
			return v.sharedValue(&n, table, stored)
		}) {
			break
		}
	}
	return nil
}

func (v *fileSystem) sharedValue(n *inode, table uint64, pointer []byte) ([]byte, error) {
	if len(pointer) != 8 {
		return nil, damaged(n.name(), "an attribute's reference has the wrong length")
	}
	c := v.cursorAt(reference(le.Uint64(pointer)).in(table))
	value := c.counted(c.uint32(), 0, volume.MaxXattrValue)
	return value, c.err
}

func (v *fileSystem) ListXattrs(ref volume.Ref) (names []string, err error) {
	err = v.eachXattr(ref, func(name string, _ func() ([]byte, error)) bool {
		names = append(names, name)
		return true
	})
	return names, err
}

func (v *fileSystem) Xattr(ref volume.Ref, wanted string) ([]byte, error) {
	var found []byte
	var failure error = volume.ErrNoXattr
	err := v.eachXattr(ref, func(name string, value func() ([]byte, error)) bool {
		if name == wanted {
			found, failure = value()
		}
		return name != wanted
	})
	if err != nil {
		return nil, err
	}
	return bytes.Clone(found), failure
}
