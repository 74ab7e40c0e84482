package ext2

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/ext2/internal/crc"
	"github.com/imgnfs/imgnfs/volume"
)

// maxDirectorySize bounds every scan. Positions below it make cookies of 31 bits.
const maxDirectorySize = 8<<30 - 1<<maxBlockShift

// directory reads one directory during one request.
type directory struct {
	blockMap
	// blocks is the length. An inline directory counts its two parts as blocks.
	blocks fileBlock
}

func (v *fileSystem) directory(ref volume.Ref) (directory, error) {
	in, err := v.resolve(ref)
	if err != nil {
		return directory{}, err
	}
	d := directory{blockMap: blockMap{volume: v, inode: in}}
	err = d.open()
	return d, err
}

// open is loadLength for a directory whose names are wanted.
func (d *directory) open() error {
	if d.inode.kind == volume.Directory && d.inode.encrypted() {
		return volume.ErrAccess
	}
	return d.loadLength()
}

// loadLength checks that the inode is a directory, and finds its length.
func (d *directory) loadLength() (err error) {
	v, in := d.volume, &d.inode
	switch d.blocks = fileBlock(in.size >> v.super.blockShift); {
	case in.kind != volume.Directory:
		err = volume.ErrNotDir
	case d.inline():
		d.blocks = 2
	case d.blocks == 0 || in.size&int64(v.super.blockSize-1) != 0 || in.size > min(maxDirectorySize, v.super.bytes(v.super.blocks)):
		err = in.number.damage("impossible size for a directory")
	}
	return err
}

func (d *directory) inline() bool { return has(d.inode.flags, inodeInlineData) }

func (d *directory) indexed() bool {
	s := &d.volume.super
	return has(s.compat, compatDirIndex) && has(d.inode.flags, inodeIndex) && !d.inline() && (!d.foldsCase() || s.knowsEncoding())
}

func (d *directory) damageAt(at fileBlock, problem string) error {
	return d.inode.number.damageIn(fmt.Sprintf("directory block %d", at), problem)
}

// block reads a block that must exist, without checking its contents.
func (d *directory) block(at fileBlock) ([]byte, error) {
	n, err := d.place(at)
	if err != nil {
		return nil, err
	}
	return d.volume.block(n)
}

func (d *directory) place(at fileBlock) (blockNumber, error) {
	if at >= d.blocks {
		return 0, d.damageAt(at, "it lies past the end")
	}
	found, err := d.find(at, 1)
	if err == nil && found.start == 0 {
		err = d.damageAt(at, "it is missing")
	}
	return found.start, err
}

// records returns the chain of records in a block, with its checksum verified.
func (d *directory) records(at fileBlock) ([]byte, error) {
	if d.inline() {
		if at == 0 {
			return iBlock.in(d.inode.raw)[inlineParent.end():], nil
		}
		return d.inode.inlineRest()
	}
	block, err := d.block(at)
	if err != nil || !d.volume.super.checksums() {
		return block, err
	}
	// An index block hides no names, so a scan can pass it even if its own checksum is wrong.
	if has(d.inode.flags, inodeIndex) && (isIndexNode(block) || at == 0 && isIndexRoot(block)) {
		return block, nil
	}
	records, tail := block[:len(block)-leafTailSize], block[len(block)-leafTailSize:]
	if deInode.in(tail) != 0 || deRecLen.in(tail) != leafTailSize || deNameLen.in(tail) != 0 || deFileType.in(tail) != leafTailFileType {
		return nil, d.damageAt(at, "it has no checksum")
	}
	if d.inode.seed.Bytes(records) != crc.Sum32(detChecksum.in(tail)) {
		return nil, d.damageAt(at, wrongChecksum)
	}
	return records, nil
}

// eachBlock calls visit for the blocks from first on, until it says to stop. It steps over holes
// and lost blocks, so that the rest stays reachable, and returns the first loss unless it is stopped.
func (d *directory) eachBlock(first fileBlock, visit func(fileBlock) (more bool, err error)) error {
	var loss error
	for at, losses := first, 0; at < d.blocks && losses < maxLosses; at++ {
		if hole := d.holeAt(at); hole > 0 {
			at += hole - 1
			continue
		}
		more, err := visit(at)
		if err != nil && !isLoss(err) {
			return err
		}
		if err != nil {
			d.volume.findings.note(err)
			if losses++; loss == nil {
				loss = err
				d.volume.findings.lostNames.put(d.inode.ref(), loss)
			}
		}
		if !more {
			return nil
		}
	}
	return loss
}

// holeAt measures a hole. Any error is left for the attempt to read the block.
func (d *directory) holeAt(at fileBlock) fileBlock {
	if d.inline() || at == 0 {
		return 0
	}
	found, err := d.find(at, 1)
	if err == nil && found.start == 0 {
		found, err = d.find(at, d.blocks-at)
	}
	if err != nil || found.start != 0 {
		return 0
	}
	return found.count
}

// parent returns the number in "..".
func (d *directory) parent() (n inodeNumber, err error) {
	switch {
	case d.inode.number == rootInode:
		n = rootInode
	case d.inline():
		n = inodeNumber(inlineParent.in(iBlock.in(d.inode.raw)))
	default:
		n, err = d.searchBlock(0, &nameQuery{name: ".."})
	}
	if n == 0 && err == nil {
		err = d.damageAt(0, `it has no ".."`)
	}
	return n, err
}

// target returns the attributes of the inode that an entry points at.
func (d *directory) target(name string, n inodeNumber) (volume.Attr, error) {
	in, err := d.volume.locate(n)
	return d.locatedTarget(name, n, &in, err)
}

// locatedTarget is target for a caller that has the results of locate.
func (d *directory) locatedTarget(name string, n inodeNumber, in *inode, err error) (volume.Attr, error) {
	if err == nil {
		err = in.decode(&d.volume.super)
	}
	var problem string
	switch {
	case errors.Is(err, volume.ErrStale):
		problem = "is free or reserved"
	case err != nil:
		return volume.Attr{}, err
	case name == ".." && in.kind != volume.Directory:
		problem = "is no directory"
	case !isDot(name) && (n == rootInode || n == d.inode.number):
		problem = "makes a loop"
	default:
		return d.describeEntry(name, in)
	}
	return volume.Attr{}, d.inode.number.damageIn(fmt.Sprintf("the entry %q", name), fmt.Sprintf("its inode %d %s", n, problem))
}
