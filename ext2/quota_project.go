package ext2

import (
	"github.com/imgnfs/imgnfs/ext2/internal/quota"
	"github.com/imgnfs/imgnfs/volume"
)

// project is zero in an inode that has no room for one.
func (in *inode) project() quota.ID {
	if iProjid.end() > in.fieldsEnd {
		return 0
	}
	return quota.ID(iProjid.in(in.raw))
}

// passesProjectOn reports whether everything in a directory must belong to its project.
func (d *dirtyInode) passesProjectOn() bool {
	return has(d.e.super.roCompat, roProject) && has(d.inode.flags, inodeProjInherit)
}

func (d *dirtyInode) inheritProject(parent *dirtyInode) {
	if parent.passesProjectOn() && iProjid.end() <= d.inode.fieldsEnd {
		iProjid.put(d.inode.raw, uint32(parent.inode.project()))
	}
}

// checkProject refuses a name for a node of another project. As on Linux, mv then makes a copy.
func (d *dirtyInode) checkProject(node *inode) error {
	if d.passesProjectOn() && node.project() != d.inode.project() {
		return volume.ErrCrossVolume
	}
	return nil
}
