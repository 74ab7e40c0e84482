package ext2

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/imgnfs/imgnfs/ext2/internal/quota"
)

// quotaInode is zero if the volume does not count that kind of usage.
func (s *superblock) quotaInode(kind quota.Kind) inodeNumber {
	if !has(s.roCompat, roQuota) {
		return 0
	}
	return inodeNumber([quota.Kinds]le32{sUsrQuotaInum, sGrpQuotaInum, sPrjQuotaInum}[kind].in(s.raw))
}

// limitOptions are the mount options that have Linux enforce each kind of limit.
var limitOptions = [quota.Kinds][]string{{"quota", "usrquota"}, {"grpquota"}, {"prjquota"}}

// limits follows a plain mount, which has only the options that the superblock names.
func (e *editor) limits(kind quota.Kind) quota.Limits {
	options, _, _ := bytes.Cut(sMountOpts.in(e.super.raw), []byte{0})
	enforced := false
	for option := range bytes.SplitSeq(options, []byte{','}) {
		enforced = string(option) != "noquota" && (enforced || slices.Contains(limitOptions[kind], string(option)))
	}
	switch {
	case !enforced:
		return quota.Ignored
	case e.how.UID == 0:
		return quota.Timed
	}
	return quota.Enforced
}

// quotaUsage is what one inode counts for, and against whom.
type quotaUsage struct {
	owners [quota.Kinds]quota.ID
	quota.Usage
}

// quotaUsage is nothing for a free inode. An orphan counts until it is freed, as in Linux.
func (d *dirtyInode) quotaUsage() quotaUsage {
	if d.freed || !has(d.e.super.roCompat, roQuota) {
		return quotaUsage{}
	}
	uid, gid := d.inode.owners()
	return quotaUsage{
		[quota.Kinds]quota.ID{quota.ID(uid), quota.ID(gid), d.inode.project()},
		quota.Usage{Bytes: d.inode.allocated(&d.e.super), Inodes: 1},
	}
}

// usageChange is what an operation does to the usage of one id.
type usageChange struct {
	kind quota.Kind
	id   quota.ID
	quota.Usage
}

func addUsage(changes []usageChange, h quotaUsage, sign int64) []usageChange {
	for kind := range quota.Kinds {
		i := slices.IndexFunc(changes, func(c usageChange) bool { return c.kind == kind && c.id == h.owners[kind] })
		if i < 0 {
			i, changes = len(changes), append(changes, usageChange{kind: kind, id: h.owners[kind]})
		}
		changes[i].Bytes += sign * h.Bytes
		changes[i].Inodes += sign * h.Inodes
	}
	return changes
}

// chargeQuotas ends an operation by charging the difference between what its inodes held before and hold
// now. So no other code need know of quotas.
func (e *editor) chargeQuotas() error {
	if !has(e.super.roCompat, roQuota) {
		return nil
	}
	changes := make([]usageChange, 0, 2*maxDirtyInodes*quota.Kinds)
	for i := range e.dirtyCount {
		if before, after := e.dirtyInodes[i].quotaBefore, e.dirtyInodes[i].quotaUsage(); before != after {
			changes = addUsage(addUsage(changes, before, -1), after, 1)
		}
	}
	e.finishInodes()
	for _, c := range changes {
		if c.Usage == (quota.Usage{}) || e.super.quotaInode(c.kind) == 0 {
			continue
		}
		file, err := e.openQuota(c.kind)
		if err == nil {
			err = file.Charge(c.id, c.Usage, e.limits(c.kind), e.now)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *editor) openQuota(kind quota.Kind) (*quota.File, error) {
	file, err := e.systemFile(e.super.quotaInode(kind))
	if err != nil {
		return nil, err
	}
	return quota.Open(&quotaStorage{file, e}, kind)
}

// addQuotaFiles checks the files' headers, and adds their contents to the system zone.
func (e *editor) addQuotaFiles(zone systemZone) (systemZone, error) {
	for kind := range quota.Kinds {
		n := e.super.quotaInode(kind)
		if n == 0 {
			continue
		}
		_, err := e.openQuota(kind)
		file, fileErr := e.systemFile(n)
		if err = cmp.Or(err, fileErr); err != nil {
			return nil, err
		}
		// The last block may be partly used.
		file.inode.size = int64(e.super.blocksFor(file.inode.size)) << e.super.blockShift
		extents, err := file.wholeMap()
		if err != nil {
			return nil, err
		}
		for _, x := range extents {
			zone = append(zone, x.blocks())
		}
	}
	return zone, nil
}

// quotaStorage treats the contents of a quota file as metadata, so that they change with the inodes.
type quotaStorage struct {
	blockMap
	e *editor
}

func (q *quotaStorage) Size() int64 { return q.inode.size }

func (q *quotaStorage) Read(n quota.Block) ([]byte, error) { return q.piece(n, q.e.block) }

func (q *quotaStorage) Edit(n quota.Block) ([]byte, error) {
	if end := (int64(n) + 1) * quota.BlockSize; end > q.inode.size {
		if err := q.extend(end); err != nil {
			return nil, err
		}
	}
	return q.piece(n, q.e.editStructure)
}

func (q *quotaStorage) piece(n quota.Block, get func(blockNumber) ([]byte, error)) ([]byte, error) {
	s, off := &q.e.super, int64(n)*quota.BlockSize
	found, err := q.find(fileBlock(off>>s.blockShift), 1)
	if err != nil || found.start == 0 {
		return nil, cmp.Or(err, q.damage("the quota file has a hole"))
	}
	block, err := get(found.start)
	if err != nil {
		return nil, err
	}
	return block[off&int64(s.blockSize-1):][:quota.BlockSize], nil
}

// extend may use the blocks that are reserved for root, as Linux does for quota files.
func (q *quotaStorage) extend(size int64) error {
	e := q.e
	d, err := e.markInodeDirty(q.inode)
	if err != nil {
		return err
	}
	defer e.finishInodes()
	if at := e.super.blocksFor(q.inode.size); at < e.super.blocksFor(size) {
		caller := e.how.UID
		e.how.UID = 0
		_, err = d.startBlock(at)
		e.how.UID = caller
	}
	err = cmp.Or(err, d.setSize(size))
	q.blockMap = blockMap{volume: q.volume, inode: d.inode}
	return err
}
