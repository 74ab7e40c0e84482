package coding

// MaxNoteSize bounds a sealed note.
const MaxNoteSize = 16 << 10

func noteContext(name Name) []byte { return append([]byte{byte(note)}, name[:]...) }

// SealNote encrypts a small object that each store holds whole. It opens only under its name.
func (c *Codec) SealNote(name Name, plain []byte) []byte {
	id := ID(c.keys.id.mac(noteContext(name), plain))
	return c.aead(id).Seal(append([]byte{version}, id[:]...), zeroNonce[:], plain, noteContext(name))
}

// OpenNote returns a note's plain bytes, or [ErrWrong].
func (c *Codec) OpenNote(name Name, sealed []byte) ([]byte, error) {
	const header = 1 + len(ID{})
	if len(sealed) < header || sealed[0] != version {
		return nil, ErrWrong
	}
	plain, err := c.aead(ID(sealed[1:])).Open(nil, zeroNonce[:], sealed[header:], noteContext(name))
	if err != nil {
		return nil, ErrWrong
	}
	return plain, nil
}
