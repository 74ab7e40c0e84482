package ext2

// inlineKey names the attribute in which inline data goes on after i_block.
var inlineKey = xattrKey{xattrIndexSystem, inlineDataName}

// inlineRest returns the inline data that follows i_block: the value of the attribute system.data.
func (in *inode) inlineRest() ([]byte, error) {
	if in.size <= iBlockSize {
		return nil, nil
	}
	list, err := in.inodeXattrs()
	switch at := list.find(inlineKey); {
	case err != nil:
		return nil, err
	case at < 0:
		return nil, in.inlineDamage("system.data is missing")
	case list[at].valueInode != 0:
		return nil, in.inlineDamage("system.data lies outside the inode")
	default:
		return list[at].value, nil
	}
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
