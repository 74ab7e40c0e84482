package acl

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// The value of the extended attribute (linux/posix_acl_xattr.h): a version, then entries of tag,
// permissions and id.
const (
	xattrVersion = 2
	headerSize   = 4
	entrySize    = 8
)

// ErrMalformed means that a stored list cannot be understood. It is no [volume.CorruptError], which would
// end writing: the volume around it is sound, no checker repairs it, and replacing the list does.
var ErrMalformed = errors.New("its ACL is malformed, so only the owner and root have access; replace it, or remove it")

// Decode reads an attribute's value, which may hold no list. The list may not be valid.
func Decode(value []byte) (List, error) {
	switch {
	case len(value) == 0:
		return nil, nil
	case len(value) >= headerSize && binary.LittleEndian.Uint32(value) != xattrVersion:
		return nil, volume.ErrUnsupported
	case len(value)%entrySize != headerSize:
		return nil, volume.ErrInvalid
	}
	list := slices.Grow(List(nil), len(value)/entrySize)
	for raw := range slices.Chunk(value[headerSize:], entrySize) {
		e := Entry{Tag(binary.LittleEndian.Uint16(raw)), Perm(binary.LittleEndian.Uint16(raw[2:])), UndefinedID}
		if e.Tag.Named() {
			e.ID = ID(binary.LittleEndian.Uint32(raw[4:]))
		}
		list = append(list, e)
	}
	return list, nil
}

// Encode returns the list as an attribute's value, which is nil for no list.
func (l List) Encode() []byte {
	if len(l) == 0 {
		return nil
	}
	value := binary.LittleEndian.AppendUint32(make([]byte, 0, headerSize+len(l)*entrySize), xattrVersion)
	for _, e := range l {
		value = binary.LittleEndian.AppendUint16(value, uint16(e.Tag))
		value = binary.LittleEndian.AppendUint16(value, uint16(e.Perm))
		value = binary.LittleEndian.AppendUint32(value, uint32(e.ID))
	}
	return value
}

// IsXattrName reports whether an extended attribute holds a list.
func IsXattrName(name string) bool {
	return name == volume.XattrAccessACL || name == volume.XattrDefaultACL
}

// Read returns a node's valid list of the given name, or nil if it has none.
func Read(from volume.XattrReader, node volume.Attr, name string) (List, error) {
	hint := volume.MayHaveAccessACL
	if name == volume.XattrDefaultACL {
		hint = volume.MayHaveDefaultACL
	}
	if !node.Xattrs.HasAny(hint) {
		return nil, nil
	}
	value, err := from.Xattr(node.Ref, name)
	if errors.Is(err, volume.ErrNoXattr) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	list, err := Decode(value)
	if err != nil || list != nil && !list.Valid() {
		return nil, fmt.Errorf("inode %d: %w", node.FileID, ErrMalformed)
	}
	return list, nil
}
