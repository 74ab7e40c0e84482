package ext2

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/ext2/internal/crc"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// xattrPrefixes has the indexes that Linux shows. The others, such as inline data's, are the format's own.
var xattrPrefixes = [...]string{
	xattrIndexUser:       "user.",
	xattrIndexAccessACL:  volume.XattrAccessACL,
	xattrIndexDefaultACL: volume.XattrDefaultACL,
	xattrIndexTrusted:    "trusted.",
	xattrIndexSecurity:   securityPrefix,
	xattrIndexHurd:       "gnu.",
}

const securityPrefix = "security."

func (k xattrKey) isACL() bool {
	return k.index == xattrIndexAccessACL || k.index == xattrIndexDefaultACL
}

// isVisible is whether users know the attribute. An ACL's index is its whole name.
func (k xattrKey) isVisible() bool {
	return int(k.index) < len(xattrPrefixes) && xattrPrefixes[k.index] != "" && k.isACL() == (k.name == "")
}

func xattrKeyOf(name string) (xattrKey, error) {
	for index, prefix := range xattrPrefixes {
		rest, found := strings.CutPrefix(name, prefix)
		switch key := (xattrKey{xattrIndex(index), rest}); {
		case found && key.isVisible():
			return key, nil
		case found && prefix != "" && rest == "":
			return xattrKey{}, volume.ErrInvalid
		}
	}
	return xattrKey{}, volume.ErrUnsupported
}

// xattrSpare is the inode's room for attributes, from their header on. It may be empty.
func (in *inode) xattrSpare() []byte {
	if spare := in.raw[in.fieldsEnd:]; in.fieldsEnd > goodOldInodeSize && len(spare) >= xattrHeaderSize+wordSize {
		return spare
	}
	return nil
}

// xattrRoom is the greatest size of the attributes in the inode.
func (in *inode) xattrRoom() int { return len(in.xattrSpare()) - xattrHeaderSize }

// xattrTable is the table in the inode, and whether it is in use.
func (in *inode) xattrTable() (table xattrTable, used bool) {
	spare := in.xattrSpare()
	if spare == nil {
		return xattrTable{}, false
	}
	return xattrTable{raw: spare[xattrHeaderSize:]}, hMagic.in(spare) == xattrMagic
}

// xattrHints reads no block, so that a listing costs the same whatever attributes its files have.
func (in *inode) xattrHints(s *superblock) (hints volume.XattrHints) {
	if in.xattrBlock(s) != 0 {
		return volume.MayHaveAny
	}
	table, used := in.xattrTable()
	if !used {
		return 0
	}
	_, sound := table.walk(func(entry, name []byte) {
		switch index := xattrIndex(eNameIndex.in(entry)); {
		case index == xattrIndexAccessACL:
			hints |= volume.MayHaveAccessACL
		case index == xattrIndexDefaultACL:
			hints |= volume.MayHaveDefaultACL
		case index != xattrIndexSecurity:
		case string(name) == volume.XattrSELinux[len(securityPrefix):]:
			hints |= volume.MayHaveSELinux
		case string(name) == volume.XattrCapability[len(securityPrefix):]:
			hints |= volume.MayHaveCapability
		}
	})
	if !sound {
		return volume.MayHaveAny
	}
	return hints
}

// inodeXattrs is the attributes in the inode itself, hidden ones included.
func (in *inode) inodeXattrs() (xattrList, error) {
	table, used := in.xattrTable()
	if !used {
		return nil, nil
	}
	list, problem := table.decode()
	if problem != "" {
		return nil, in.number.damageIn("the attribute table", problem)
	}
	return list, nil
}

// ListXattrs implements [volume.XattrReader].
func (v *fileSystem) ListXattrs(node volume.Ref) ([]string, error) {
	in, err := v.resolve(node)
	if err != nil {
		return nil, err
	}
	inInode, err := in.inodeXattrs()
	if err != nil {
		return nil, err
	}
	inBlock, err := v.blockXattrs(&in)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, x := range slices.Concat(inInode, inBlock) {
		if x.isVisible() {
			names = append(names, xattrPrefixes[x.index]+x.name)
		}
	}
	return names, nil
}

// Xattr implements [volume.XattrReader].
func (v *fileSystem) Xattr(node volume.Ref, name string) ([]byte, error) {
	in, err := v.resolve(node)
	if err != nil {
		return nil, err
	}
	key, err := xattrKeyOf(name)
	if err != nil {
		return nil, err
	}
	list, err := in.inodeXattrs()
	if err == nil && list.find(key) < 0 {
		list, err = v.blockXattrs(&in)
	}
	if err != nil {
		return nil, err
	}
	at := list.find(key)
	if at < 0 {
		return nil, volume.ErrNoXattr
	}
	value, err := v.xattrValue(&in, list[at])
	if err != nil || !key.isACL() {
		return value, err
	}
	entries, ok := decodeACL(value)
	switch {
	case !ok:
		return nil, fmt.Errorf("inode %d: %w", in.number, acl.ErrMalformed)
	case entries == nil:
		return nil, volume.ErrNoXattr
	}
	return entries.Encode(), nil
}

// xattrValue returns a copy, which is never nil.
func (v *fileSystem) xattrValue(owner *inode, x xattr) ([]byte, error) {
	s := &v.super
	if x.valueInode == 0 {
		return append([]byte{}, x.value...), nil
	}
	holder, err := v.locate(x.valueInode)
	if err == nil {
		err = holder.verify(s)
	}
	if err == nil {
		err = holder.decodeFields(s)
	}
	switch {
	case err != nil && !errors.Is(err, volume.ErrStale):
		return nil, err
	case err != nil, !has(s.incompat, incompatEAInode), !has(holder.flags, inodeEAInode), holder.size != int64(x.valueSize):
		return nil, owner.number.damageIn("an attribute", "it points at an inode that is not its value")
	case x.valueSize > volume.MaxXattrValue:
		return nil, volume.ErrTooBig
	}
	value := make([]byte, x.valueSize)
	if err := v.readData(&holder, value, 0); err != nil {
		return nil, err
	}
	// The access time is the value's checksum. Lustre's older inodes name their owner instead.
	lustre := inodeNumber(iMtime.in(holder.raw)) == owner.number && holder.ref().Generation == owner.ref().Generation
	if !lustre && uint32(s.valueSeed().Bytes(value)) != iAtime.in(holder.raw) {
		return nil, holder.number.damageIn("the attribute value", wrongChecksum)
	}
	return value, nil
}

// valueSeed is the seed of checksums, which ea_inode uses even where metadata has none.
func (s *superblock) valueSeed() crc.Sum32 {
	if has(s.incompat, incompatCsumSeed) {
		return crc.Sum32(sChecksumSeed.in(s.raw))
	}
	return crc.Start32.Bytes(sUUID.in(s.raw))
}
