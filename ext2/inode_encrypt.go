package ext2

import (
	"cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// encrypted reports whether the inode's contents need a key. Its attributes and its own names do not.
func (in *inode) encrypted() bool { return has(in.flags, inodeEncrypt) }

// editContents is edit for a change to a file's bytes or its length.
func (e *editor) editContents(file volume.Ref) (*dirtyInode, error) {
	d, err := e.edit(file)
	if err == nil && d.inode.encrypted() {
		return nil, volume.ErrAccess
	}
	return d, err
}

// CheckEmpty is as [writable.Engine] describes it. Counting names needs no key.
func (e *engine) CheckEmpty(dir volume.Ref) error {
	in, err := e.resolve(dir)
	if err != nil {
		return err
	}
	d := directory{blockMap: blockMap{volume: e.fileSystem, inode: in}}
	if err := d.loadLength(); err != nil {
		return err
	}
	var refusal error
	err = d.eachBlock(0, func(at fileBlock) (bool, error) {
		err := d.eachRecord(at, func(r record) bool {
			if !isDot(r.name) {
				refusal = volume.ErrNotEmpty
			}
			return refusal == nil
		})
		return refusal == nil, err
	})
	return cmp.Or(err, refusal)
}
