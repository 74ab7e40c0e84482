package ext2

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// pendingNote lists the inodes that have blocks left to free. The value is a stored format: the
	// version, then the number of each inode in four big-endian bytes.
	pendingNote    = "o"
	pendingVersion = 1

	// stepBudget is how many runs of blocks one transaction frees.
	stepBudget = 256
)

func encodePending(inodes []inodeNumber) string {
	if len(inodes) == 0 {
		return ""
	}
	value := []byte{pendingVersion}
	for _, n := range inodes {
		value = binary.BigEndian.AppendUint32(value, uint32(n))
	}
	return string(value)
}

func decodePending(value string) (inodes []inodeNumber, err error) {
	if value == "" {
		return nil, nil
	}
	if value[0] != pendingVersion || len(value) == 1 || len(value)%wordSize != 1 {
		return nil, &volume.UnsupportedError{What: "this version of the list of unfinished deletions"}
	}
	for raw := range slices.Chunk([]byte(value[1:]), wordSize) {
		inodes = append(inodes, inodeNumber(binary.BigEndian.Uint32(raw)))
	}
	return inodes, nil
}

func (e *engine) pending() ([]inodeNumber, error) { return decodePending(e.region.Note(pendingNote)) }

func (e *editor) setPending(n inodeNumber, pending bool) error {
	inodes, err := e.pending()
	if err != nil {
		return err
	}
	if inodes = slices.DeleteFunc(inodes, func(other inodeNumber) bool { return other == n }); pending {
		inodes = append(inodes, n)
	}
	e.tx.SetNote(pendingNote, encodePending(inodes))
	return nil
}

func (e *engine) NeedsReclaim() bool { return e.orphans || e.region.Note(pendingNote) != "" }

// Reclaim goes on with a file that was removed, or made shorter.
func (e *editor) Reclaim() error {
	return e.change(func() error {
		inodes, err := e.pending()
		if err != nil {
			return err
		}
		if len(inodes) == 0 {
			return e.queueOrphan()
		}
		d, err := e.editOrphan(inodes[0])
		switch {
		case err != nil:
			return err
		case d.inode.links() == 0:
			return d.deleteInode()
		case d.inode.kind != volume.Regular:
			return e.setPending(d.inode.number, false)
		case d.inline():
			return cmp.Or(d.shrinkInline(d.inode.size), e.setPending(d.inode.number, false))
		}
		end := e.super.blocksFor(d.inode.size)
		if done, err := d.truncateBlocks(end, stepBudget); !done {
			return err
		}
		// Linux takes the rest of a last block to be zeros. Zeros in ciphertext would spoil the bytes before them.
		if !d.inode.encrypted() {
			err = d.zeroStored(d.inode.size, int64(end)<<e.super.blockShift)
		}
		return cmp.Or(err, e.setPending(d.inode.number, false))
	})
}

// editOrphan is edit for an inode that may have no links.
func (e *editor) editOrphan(n inodeNumber) (*dirtyInode, error) {
	in, err := e.locate(n)
	if errors.Is(err, volume.ErrStale) || n == rootInode {
		return nil, n.damage("it is listed as an orphan, but is free or reserved")
	}
	if err == nil {
		err = cmp.Or(in.verify(&e.super), in.decodeFields(&e.super))
	}
	if err != nil {
		return nil, err
	}
	return e.markInodeDirty(in)
}

// deleteInode frees an inode that has no links, or as much of it as one step may.
func (d *dirtyInode) deleteInode() error {
	if kind := d.inode.kind; kind == volume.Regular || kind == volume.Directory || kind == volume.Symlink && d.inode.size >= iBlockSize {
		if done, err := d.truncateBlocks(0, stepBudget); !done {
			return cmp.Or(err, d.e.setPending(d.inode.number, true))
		}
	}
	if err := d.releaseXattrBlock(); err != nil {
		return err
	}
	return cmp.Or(d.freeInode(), d.e.setPending(d.inode.number, false))
}
