package ext2

import "github.com/imgnfs/imgnfs/volume/acl"

// decodeACL returns a valid list, or none.
func decodeACL(raw []byte) (list acl.List, ok bool) {
	if len(raw) == 0 {
		return nil, true
	}
	if len(raw) < aclHeaderSize || aVersion.in(raw) != aclVersion {
		return nil, false
	}
	for raw = raw[aclHeaderSize:]; len(raw) >= aclShortEntrySize; {
		e, size := acl.Entry{Tag: acl.Tag(aeTag.in(raw)), Perm: acl.Perm(aePerm.in(raw)), ID: acl.UndefinedID}, aclShortEntrySize
		if e.Tag.Named() {
			if size = aclEntrySize; len(raw) < size {
				break
			}
			e.ID = acl.ID(aeID.in(raw))
		}
		list, raw = append(list, e), raw[size:]
	}
	return list, len(raw) == 0 && (list == nil || list.Valid())
}

func encodeACL(list acl.List) []byte {
	raw := make([]byte, aclHeaderSize, aclHeaderSize+len(list)*aclEntrySize)
	aVersion.put(raw, aclVersion)
	for _, e := range list {
		var entry [aclEntrySize]byte
		aeTag.put(entry[:], uint16(e.Tag))
		aePerm.put(entry[:], uint16(e.Perm))
		aeID.put(entry[:], uint32(e.ID))
		size := aclShortEntrySize
		if e.Tag.Named() {
			size = aclEntrySize
		}
		raw = append(raw, entry[:size]...)
	}
	return raw
}
