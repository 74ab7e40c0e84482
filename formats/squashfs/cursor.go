package squashfs

// place is a byte of metadata: where its block is stored, and its offset in what that expands to.
type place struct {
	block  int64
	offset int
}

func (r reference) in(table uint64) place {
	return place{int64(table + uint64(r>>16)), int(r & 0xffff)}
}

// cursor reads metadata across its blocks. After an error, it yields zeros.
type cursor struct {
	v *fileSystem
	place
	// data is the place's block once it is loaded, and stored is its length on the disk.
	data   []byte
	stored int64
	err    error
}

func (v *fileSystem) cursorAt(p place) cursor { return cursor{v: v, place: p} }

// element finds one in a table that starts with pointers to its blocks.
func (v *fileSystem) element(table uint64, index uint32, size int64) cursor {
	const pointerSize = 8
	at := int64(index) * size
	if table >= v.super.BytesUsed {
		return cursor{err: damaged("the SquashFS superblock", "a table lies outside the volume")}
	}
	pointerAt := int64(table) + at/metadataSize*pointerSize
	pointer, err := v.storedWords(pointerAt, pointerSize)
	if err != nil {
		return cursor{err: err}
	}
	return v.cursorAt(place{int64(le.Uint64(pointer)), int(at % metadataSize)})
}

// storedWords reads a few bytes that are not in any block, through the cache.
func (v *fileSystem) storedWords(at int64, size int) ([]byte, error) {
	if at < 0 || at > int64(v.super.BytesUsed)-int64(size) {
		return nil, damagedBlock(at, "it lies outside the volume")
	}
	return v.region.Block(at, size)
}

// available returns the rest of the block, going on to the next if there is none.
func (c *cursor) available() []byte {
	for c.err == nil && c.offset >= len(c.data) {
		if c.data != nil {
			c.place = place{c.block + c.stored, 0}
		}
		if c.data, c.stored, c.err = c.v.metadataBlock(c.block); c.err == nil && c.offset > len(c.data) {
			c.err = damagedBlock(c.block, "something is said to start past its end")
		}
	}
	if c.err != nil {
		return nil
	}
	return c.data[c.offset:]
}

// bytes returns a slice that must not be changed.
func (c *cursor) bytes(n int) []byte {
	if c.err == nil && n <= len(c.data)-c.offset {
		c.offset += n
		return c.data[c.offset-n : c.offset]
	}
	if n > 0 && len(c.available()) >= n {
		return c.bytes(n)
	}
	joined := make([]byte, n)
	for done := 0; done < n && c.err == nil; {
		copied := copy(joined[done:], c.available())
		done, c.offset = done+copied, c.offset+copied
	}
	return joined
}

func (c *cursor) uint16() uint16 { return le.Uint16(c.bytes(2)) }

func (c *cursor) uint32() uint32 { return le.Uint32(c.bytes(4)) }

func (c *cursor) uint64() uint64 { return le.Uint64(c.bytes(8)) }

// counted reads as many bytes as a stored length says, and any that it leaves uncounted.
func (c *cursor) counted(length uint32, extra, limit int) []byte {
	if c.err == nil && int64(length)+int64(extra) > int64(limit) {
		c.err = damagedBlock(c.block, "a name or a value in it is too long")
	}
	if c.err != nil {
		return nil
	}
	return c.bytes(int(length) + extra)
}
