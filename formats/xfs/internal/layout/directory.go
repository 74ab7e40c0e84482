package layout

const (
	// DirAlign is the alignment of a directory's entries.
	DirAlign = 8
	// DirIndexOffset is where a directory's data ends and its hash tree starts, in bytes.
	DirIndexOffset = 32 << 30

	unusedTag     = 0xFFFF
	blockTailSize = 8
)

// DirEntry is a name in a directory.
type DirEntry struct {
	Name  []byte
	Inode InodeNumber
}

func (s *Superblock) fileTypeSize() int {
	if s.Has(FileType) {
		return 1
	}
	return 0
}

// DataEntry decodes the start of data, and gives its length. Unused space has a nil name.
func (s *Superblock) DataEntry(data []byte) (e DirEntry, size int, ok bool) {
	const nameAt, tagSize = 9, 2
	if len(data) >= DirAlign && be.Uint16(data) == unusedTag {
		size = int(be.Uint16(data[2:]))
		return e, size, size > 0 && size%DirAlign == 0 && size <= len(data)
	}
	if len(data) < nameAt {
		return e, 0, false
	}
	length := int(data[nameAt-1])
	if size = (nameAt + length + s.fileTypeSize() + tagSize + DirAlign - 1) &^ (DirAlign - 1); size > len(data) {
		return e, 0, false
	}
	return DirEntry{data[nameAt:][:length], InodeNumber(be.Uint64(data))}, size, true
}

// SplitDirBlock parts a block of the kind DirBlock into its header and entries, and its index.
func (s *Superblock) SplitDirBlock(block []byte) (data []byte, index Records, ok bool) {
	tail := len(block) - blockTailSize
	count := uint64(be.Uint32(block[tail:]))
	if count > uint64(tail-s.HeaderSize(DirBlock))/hashEntrySize {
		return nil, index, false
	}
	end := tail - int(count)*hashEntrySize
	index, ok = NewRecords(block[end:], count, hashEntrySize)
	return block[:end], index, ok
}

// ShortDirectory decodes struct xfs_dir2_sf_hdr and its entries, which leave out the dots.
func (s *Superblock) ShortDirectory(data []byte) (parent InodeNumber, entries []DirEntry, ok bool) {
	const parentAt, nameAt = 2, 3
	if len(data) < parentAt {
		return 0, nil, false
	}
	width, number := 4, func(b []byte) InodeNumber { return InodeNumber(be.Uint32(b)) }
	if data[1] != 0 {
		width, number = 8, func(b []byte) InodeNumber { return InodeNumber(be.Uint64(b)) }
	}
	if len(data) < parentAt+width {
		return 0, nil, false
	}
	parent, entries = number(data[parentAt:]), make([]DirEntry, data[0])
	data = data[parentAt+width:]
	for i := range entries {
		if len(data) == 0 {
			return 0, nil, false
		}
		nameEnd := nameAt + int(data[0])
		numberAt := nameEnd + s.fileTypeSize()
		if len(data) < numberAt+width {
			return 0, nil, false
		}
		entries[i], data = DirEntry{data[nameAt:nameEnd], number(data[numberAt:])}, data[numberAt+width:]
	}
	return parent, entries, len(data) == 0
}
