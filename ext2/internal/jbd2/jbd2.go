// Package jbd2 reads the journal of ext3 and ext4, and says what a replay would write.
//
// It writes nothing, and keeps the places of the copies, not their contents. The journal is
// untrusted: a scan goes round it at most once, and holds a bounded number of records.
package jbd2

import (
	"fmt"
	"io"

	"github.com/imgnfs/imgnfs/volume"
)

// Journal is a checked superblock, and the file that it starts.
type Journal struct {
	file      io.ReaderAt
	blockSize int
	super     []byte
	incompat  incompat
	// summed is whether commits have checksums of version 1.
	summed bool
	// The log is the ring of blocks from first up to end.
	first, end uint32
	seed       uint32
}

func damage(format string, args ...any) error {
	return &volume.CorruptError{Structure: "the journal", Problem: fmt.Sprintf(format, args...)}
}

// Open reads the superblock of a journal of some blocks. It fails with a [*volume.CorruptError] or a
// [*volume.UnsupportedError], or as the file does.
func Open(file io.ReaderAt, blockSize int, blocks int64) (*Journal, error) {
	if blocks < 2 {
		return nil, damage("it has %d blocks", blocks)
	}
	raw := make([]byte, superblockSize)
	if _, err := file.ReadAt(raw, 0); err != nil {
		return nil, err
	}
	j := &Journal{file: file, blockSize: blockSize, super: raw, first: sFirst.in(raw), end: sMaxLen.in(raw)}
	kind := hBlockType.in(raw)
	if hMagic.in(raw) != magic || kind != typeSuperblockV1 && kind != typeSuperblockV2 {
		return nil, damage("it has no superblock")
	}
	if kind == typeSuperblockV2 {
		j.incompat = incompat(sFeatureIncompat.in(raw))
		if j.incompat&^knownIncompat != 0 || sFeatureROCompat.in(raw) != 0 {
			return nil, &volume.UnsupportedError{What: "a feature of the journal"}
		}
		j.summed = sFeatureCompat.in(raw)&compatChecksumV1 != 0 && !j.checksums()
		j.seed = crc32c(checksumStart, raw[uuidStart:][:uuidSize])
	}
	if j.checksums() && checksumAround(checksumStart, raw, sChecksum) != sChecksum.in(raw) {
		return nil, damage("its superblock has a wrong checksum")
	}
	if j.has(incompatFastCommit) {
		fast := sNumFCBlocks.in(raw)
		if fast == 0 {
			fast = defaultFastBlocks
		}
		j.end -= min(j.end, fast)
	}
	start := sStart.in(raw)
	if sBlockSize.in(raw) != uint32(blockSize) || int64(sMaxLen.in(raw)) > blocks || j.first == 0 || j.first >= j.end ||
		start != 0 && (start < j.first || start >= j.end) {
		return nil, damage("its superblock does not fit it")
	}
	return j, nil
}

func (j *Journal) has(features incompat) bool { return j.incompat&features != 0 }

func (j *Journal) checksums() bool { return j.has(incompatChecksumV2 | incompatChecksumV3) }

// Empty reports whether the journal was closed in order. journal.rst warns against taking a zero
// s_start for that, but Linux's recovery does.
func (j *Journal) Empty() bool { return sStart.in(j.super) == 0 }

// Aborted reports whether Linux met an error that it could record only here.
func (j *Journal) Aborted() bool { return sErrno.in(j.super) != 0 }

func (j *Journal) read(block []byte, n uint32) error {
	_, err := j.file.ReadAt(block, int64(n)*int64(j.blockSize))
	return err
}
