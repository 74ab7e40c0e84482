// Package quota keeps the usage in a quota file of Linux's format vfsv1.
//
// The file is a radix tree from an id to the block that holds its record. Records are added and
// changed. One whose usage falls to nothing stays, as e2fsck and Linux allow.
package quota

import (
	"math"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// Kind says whose usage a file holds.
type Kind int

// The kinds, and their number.
const (
	User Kind = iota
	Group
	Project
	Kinds
)

func (k Kind) String() string { return [Kinds]string{"user", "group", "project"}[k] }

// ID is that of a user, a group or a project.
type ID uint32

// Usage is an amount, or a change of one.
type Usage struct{ Bytes, Inodes int64 }

// Storage holds a file's blocks.
type Storage interface {
	// Size is in bytes.
	Size() int64
	// Read returns a block that must not be changed.
	Read(Block) ([]byte, error)
	// Edit returns a block to change in place, and makes the file longer if it must.
	Edit(Block) ([]byte, error)
}

// Limits says what a record's limits do.
type Limits int

const (
	// Ignored limits do nothing.
	Ignored Limits = iota
	// Timed limits refuse nothing, but passing a soft one starts its period of grace.
	Timed
	// Enforced limits also refuse to pass a hard one, or a soft one whose grace is over.
	Enforced
)

// File is a quota file during one change.
type File struct {
	storage Storage
	kind    Kind
	blocks  Block
}

// Open checks a file's header.
func Open(storage Storage, kind Kind) (*File, error) {
	f := &File{storage: storage, kind: kind}
	header, err := storage.Read(headerBlock)
	if err != nil {
		return nil, err
	}
	switch f.blocks = dqiBlocks.in(header); {
	case dqhMagic.in(header) != magics[kind] || dqhVersion.in(header) != vfsv1:
		return nil, f.damage("wrong magic number or version")
	case f.blocks <= rootBlock || int64(f.blocks)*BlockSize > storage.Size():
		return nil, f.damage("impossible count of blocks")
	}
	return f, nil
}

func (f *File) damage(problem string) error {
	return &volume.CorruptError{Structure: "the " + f.kind.String() + " quota file", Problem: problem}
}

// Charge changes an id's usage, or fails with [volume.ErrQuota]. As in Linux, a count that was too low
// stops at zero.
func (f *File) Charge(id ID, change Usage, limits Limits, now time.Time) error {
	record, err := f.editRecord(id, change.Bytes > 0 || change.Inodes > 0)
	if record == nil {
		return err
	}
	header, err := f.storage.Read(headerBlock)
	if err != nil {
		return err
	}
	if !space.add(record, header, change.Bytes, limits, now.Unix()) || !inodes.add(record, header, change.Inodes, limits, now.Unix()) {
		return volume.ErrQuota
	}
	if isUnused(record) {
		// This is how Linux tells an empty record of id 0 from none.
		dqbItime.put(record, 1)
	}
	return nil
}

// resource is the fields that count and limit one thing.
type resource struct {
	used, soft, hard, deadline le64
	grace                      le32
	// unit is that of the limits.
	unit int64
}

var (
	space  = resource{dqbCurspace, dqbBsoftlimit, dqbBhardlimit, dqbBtime, dqiBgrace, BlockSize}
	inodes = resource{dqbCurinodes, dqbIsoftlimit, dqbIhardlimit, dqbItime, dqiIgrace, 1}
)

func (r resource) add(record, header []byte, change int64, limits Limits, now int64) (allowed bool) {
	used := max(0, r.used.in(record)+change)
	exceeds := func(field le64) bool {
		limit := field.in(record)
		return 0 < limit && limit <= math.MaxInt64/r.unit && used > limit*r.unit
	}
	switch deadline := r.deadline.in(record); {
	case !exceeds(r.soft):
		r.deadline.put(record, 0)
	case change <= 0 || limits == Ignored:
	case deadline == 0:
		r.deadline.put(record, now+int64(r.grace.in(header)))
	case limits == Enforced && now >= deadline:
		return false
	}
	r.used.put(record, used)
	return change <= 0 || limits != Enforced || !exceeds(r.hard)
}
