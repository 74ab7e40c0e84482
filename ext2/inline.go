package ext2

// inlineRest returns the inline data that follows i_block: the value of the attribute system.data.
func (in *inode) inlineRest() ([]byte, error) {
	if in.size <= iBlockSize {
		return nil, nil
	}
	spare := in.raw[in.fieldsEnd:]
	if len(spare) < xattrHeaderSize || hMagic.in(spare) != xattrMagic {
		return nil, in.inlineDamage("the inode holds no attributes")
	}
	// Values are located from the first entry, and a zero word ends the entries.
	area := spare[xattrHeaderSize:]
	for rest := area; len(rest) >= xattrEntrySize && word(rest, 0) != 0; {
		nameEnd := xattrEntrySize + int(eNameLen.in(rest))
		if nameEnd > len(rest) {
			break
		}
		if eNameIndex.in(rest) == xattrIndexSystem && string(rest[xattrEntrySize:nameEnd]) == inlineDataName {
			offset, size := int64(eValueOffs.in(rest)), int64(eValueSize.in(rest))
			if eValueInum.in(rest) != 0 || offset+size > int64(len(area)) {
				return nil, in.inlineDamage("system.data lies outside the inode")
			}
			return area[offset : offset+size], nil
		}
		rest = rest[(nameEnd+wordSize-1)&^(wordSize-1):]
	}
	return nil, in.inlineDamage("system.data is missing")
}

func (in *inode) inlineDamage(problem string) error {
	return in.number.damageIn("the inline data", problem)
}

// readInline fills p. A file may be longer than its inline data, and then ends in a hole.
func (in *inode) readInline(p []byte, off int64) error {
	rest, err := in.inlineRest()
	if err != nil {
		return err
	}
	for _, part := range [...][]byte{iBlock.in(in.raw), rest} {
		skip := min(off, int64(len(part)))
		off, p = off-skip, p[copy(p, part[skip:]):]
	}
	clear(p)
	return nil
}
