package ext2

import "bytes"

// record is a directory entry in use. Its name is part of a cached block.
type record struct {
	name   []byte
	inode  inodeNumber
	offset int
}

func isDot[T string | []byte](name T) bool { return string(name) == "." || string(name) == ".." }

// recordLength decodes the rec_len at the start of raw, in a block of the given size.
func recordLength(raw []byte, blockSize int) int {
	length := int(deRecLen.in(raw))
	if blockSize == 1<<maxBlockShift && (length == 0 || length == wholeBlockRecLen) {
		return blockSize
	}
	return length
}

// eachRecord visits the records in use in one block until visit says to stop, or the chain breaks.
func (d *directory) eachRecord(at fileBlock, visit func(record) bool) error {
	records, err := d.records(at)
	if err != nil {
		return err
	}
	blockSize := d.volume.super.blockSize
	for offset := 0; offset < len(records); {
		rest := records[offset:]
		if len(rest) < direntHeaderSize {
			return d.damageAt(at, "its last record is cut short")
		}
		length, nameEnd := recordLength(rest, blockSize), direntHeaderSize+int(deNameLen.in(rest))
		if length < nameEnd || length > len(rest) || length%wordSize != 0 {
			return d.damageAt(at, "a record has an impossible length")
		}
		if n := inodeNumber(deInode.in(rest)); n != 0 && !visit(record{rest[direntHeaderSize:nameEnd], n, offset}) {
			return nil
		}
		offset += length
	}
	return nil
}

// eachName is eachRecord without the dot entries. It also holds back names that no file can have,
// since one with a slash could lead a caller out of the folder that it copies to.
func (d *directory) eachName(at fileBlock, visit func(record) bool) error {
	illegal := false
	err := d.eachRecord(at, func(r record) bool {
		if len(r.name) == 0 || bytes.IndexByte(r.name, '/') >= 0 || bytes.IndexByte(r.name, 0) >= 0 {
			illegal = true
			return true
		}
		return isDot(r.name) || visit(r)
	})
	if err == nil && illegal {
		return d.damageAt(at, "it holds an illegal name")
	}
	return err
}

// scanNames visits every name that can be read, and returns the first loss.
func (d *directory) scanNames(visit func(record)) error {
	return d.eachBlock(0, func(at fileBlock) (bool, error) {
		return true, d.eachName(at, func(r record) bool { visit(r); return true })
	})
}
