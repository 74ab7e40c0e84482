package layout

// AttrFlags give an attribute's namespace and state.
type AttrFlags uint8

// The flags. An attribute of the user namespace has none.
const (
	attrLocal   AttrFlags = 1 << 0
	AttrUser    AttrFlags = 0
	AttrTrusted AttrFlags = 1 << 1
	AttrSecure  AttrFlags = 1 << 2
	AttrParent  AttrFlags = 1 << 3
)

// Attribute is an extended attribute.
type Attribute struct {
	// Namespace has further bits while the attribute is incomplete.
	Namespace   AttrFlags
	Name, Value []byte
	// RemoteBlock is the fork's block where a value of RemoteSize bytes starts, if that is not zero.
	RemoteBlock, RemoteSize int64
}

// ShortAttributes visits those in an inode, until visit returns false. It reports whether they were sound.
func ShortAttributes(area []byte, visit func(Attribute) bool) bool {
	const headerSize, nameAt = 4, 3
	if len(area) < headerSize {
		return false
	}
	rest := area[headerSize:]
	for range area[2] {
		if len(rest) < nameAt {
			return false
		}
		valueAt := nameAt + int(rest[0])
		end := valueAt + int(rest[1])
		if end > len(rest) {
			return false
		}
		if !visit(Attribute{Namespace: AttrFlags(rest[2]) &^ attrLocal, Name: rest[nameAt:valueAt], Value: rest[valueAt:end]}) {
			break
		}
		rest = rest[end:]
	}
	return true
}

// LeafAttribute decodes what an entry of a block of the kind AttrLeaf points to.
func LeafAttribute(block []byte, e HashEntry) (Attribute, bool) {
	const localNameAt, remoteNameAt = 3, 9
	flags, rest := AttrFlags(e[6]), block[min(int(be.Uint16(e[4:])), len(block)):]
	a, nameAt := Attribute{Namespace: flags &^ attrLocal}, remoteNameAt
	if flags&attrLocal != 0 {
		nameAt = localNameAt
	}
	if len(rest) < nameAt || len(rest) < nameAt+int(rest[nameAt-1]) {
		return a, false
	}
	a.Name = rest[nameAt:][:rest[nameAt-1]]
	if flags&attrLocal == 0 {
		a.RemoteBlock, a.RemoteSize = int64(be.Uint32(rest)), int64(be.Uint32(rest[4:]))
		return a, true
	}
	value, size := rest[nameAt+len(a.Name):], int(be.Uint16(rest))
	a.Value = value[:min(size, len(value))]
	return a, size <= len(value)
}
