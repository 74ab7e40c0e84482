package container

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const (
	// maxPieces leaves room for a process's other open files.
	maxPieces = 1000
	// maxGap is how many pieces in a row can be told to be missing.
	maxGap = 16
)

// firstPiece matches the name of one, and takes apart its last element.
var firstPiece = regexp.MustCompile(`([^/]*\.)(00+[01])$`)

// pieceNames returns how to name the pieces that follow a file, or nil if its name is not that of a first one.
func pieceNames(first input) func(index int) string {
	match := firstPiece.FindStringSubmatch(baseName(first))
	if match == nil {
		return nil
	}
	stem, digits := match[1], match[2]
	return func(index int) string {
		return fmt.Sprintf("%s%0*d", stem, len(digits), strings.Count(digits, "1")+index)
	}
}

// join returns the whole of which a file is the first piece, and its format. Any other file is returned as it is.
func (d *Disk) join(first input, format Format) (input, Format, error) {
	nameOf := pieceNames(first)
	if nameOf == nil || isLaterPiece(first, nameOf) {
		return first, format, nil
	}
	pieces, err := openPieces(first, format, nameOf)
	for _, piece := range pieces[1:] {
		d.hold(piece)
	}
	if err != nil || len(pieces) == 1 {
		return first, format, err
	}
	if err := checkPieceSizes(pieces, nameOf); err != nil {
		return first, format, err
	}
	whole := newJoined(pieces)
	d.Formats = append(d.Formats, Split)
	return whole, Detect(whole), nil
}

// isLaterPiece reports whether an X.001 has an X.000 before it.
func isLaterPiece(file input, nameOf func(int) string) bool {
	return strings.HasSuffix(nameOf(0), "1") && hasSibling(file, nameOf(-1))
}

func hasSibling(file input, name string) bool {
	sibling, err := file.openSibling(name)
	if err == nil {
		_ = sibling.Close()
	}
	return err == nil
}

// openPieces returns what it has opened even if it fails.
func openPieces(first input, format Format, nameOf func(int) string) (pieces []input, err error) {
	_, isRemote := first.(remoteFile)
	for pieces = []input{first}; ; {
		name := nameOf(len(pieces))
		piece, err := first.openSibling(name)
		switch empty := errors.Is(err, disk.ErrEmpty); {
		case empty, errors.Is(err, fs.ErrNotExist):
			for gap := range maxGap {
				if !hasPieceAt(first, format, nameOf(len(pieces)+1+gap), len(pieces) == 1) {
					continue
				}
				if empty {
					return pieces, damagedPiece(name, "is empty")
				}
				return pieces, damagedPiece(name, "is missing")
			}
			return pieces, nil
		case isRemote && errors.Is(err, fs.ErrPermission) && pieces[len(pieces)-1].Size() < first.Size():
			// That is how a bucket that may not be listed answers for a missing name.
			return pieces, nil
		case err != nil:
			return pieces, fmt.Errorf("its piece %q: %w", name, cause(err))
		case len(pieces) == 1 && areSeparateImages(first, format, piece):
			return pieces, piece.Close()
		}
		if pieces = append(pieces, piece); len(pieces) > maxPieces {
			return pieces, Split.publicError(driver.Unsupported("more than %d pieces", maxPieces))
		}
	}
}

// hasPieceAt looks beyond a gap. After a first file that is alone so far, that may be an image of its own.
func hasPieceAt(first input, format Format, name string, alone bool) bool {
	piece, err := first.openSibling(name)
	if err != nil {
		return false
	}
	defer piece.Close()
	return !alone || !areSeparateImages(first, format, piece)
}

func damagedPiece(name, problem string) error {
	return &DamagedError{Split, fmt.Errorf("its piece %q %s", name, problem)}
}

// checkPieceSizes takes the commonest size for the right one, and of two such the larger.
func checkPieceSizes(pieces []input, nameOf func(int) string) error {
	if slices.ContainsFunc(pieces, func(piece input) bool { return piece.Size() > math.MaxInt64/maxPieces }) {
		return Split.publicError(driver.Unsupported("pieces that are too large to add up"))
	}
	if areEqualShares(pieces) {
		return nil
	}
	counts, usual := map[int64]int{}, int64(0)
	for i, piece := range pieces {
		size := piece.Size()
		if i == len(pieces)-1 && size < usual {
			pieces = pieces[:i]
		} else if counts[size]++; counts[size] > counts[usual] || counts[size] == counts[usual] && size > usual {
			usual = size
		}
	}
	if odd := slices.IndexFunc(pieces, func(piece input) bool { return piece.Size() != usual }); odd >= 0 {
		return damagedPiece(nameOf(odd), fmt.Sprintf("has %d bytes, and not %d", pieces[odd].Size(), usual))
	}
	return nil
}

// areEqualShares reports what split -n makes. It adds the bytes that are left over to the last piece, or in later
// versions one to each of the first pieces.
func areEqualShares(pieces []input) bool {
	var total int64
	for _, piece := range pieces {
		total += piece.Size()
	}
	share, leftOver := total/int64(len(pieces)), total%int64(len(pieces))
	toLast, toFirst := true, true
	for i, piece := range pieces {
		toLast = toLast && (piece.Size() == share || i == len(pieces)-1)
		toFirst = toFirst && piece.Size() == share+min(1, max(0, leftOver-int64(i)))
	}
	return toLast || toFirst
}

// areSeparateImages tells numbered images, such as a set of floppies or of backups, from the pieces of one.
func areSeparateImages(first input, format Format, second input) bool {
	if format != Raw {
		return Detect(second) == format
	}
	const headSize = 34 << 10
	a, b := make([]byte, headSize), make([]byte, headSize)
	_, _ = first.ReadAt(a, 0)
	_, _ = second.ReadAt(b, 0)
	return startsLikeDisk(a) && startsLikeDisk(b) && !partitionsReachBeyond(a, first.Size())
}

func startsLikeDisk(head []byte) bool {
	return driver.BootSector.Matches(head) || driver.ExtSuperblock.Matches(head) || driver.Signature{32769: "CD001"}.Matches(head)
}

// partitionsReachBeyond matters since a piece may start where a partition does.
func partitionsReachBeyond(bootSector []byte, size int64) (beyond bool) {
	const tableAt, sectorSize, active = 446, 512, 0x80
	var entries [4]struct {
		Status         byte
		_              [7]byte
		Start, Sectors uint32
	}
	_ = binary.Read(bytes.NewReader(bootSector[tableAt:]), binary.LittleEndian, &entries) // It fits.
	for _, e := range entries {
		if e.Status&^active != 0 {
			return false // That is boot code.
		}
		// Some programs give a GPT's protective entry the largest size, whatever the disk's.
		beyond = beyond || e.Sectors != math.MaxUint32 && (int64(e.Start)+int64(e.Sectors))*sectorSize > size
	}
	return beyond && driver.BootSector.Matches(bootSector)
}

// refuseSplit fails if a file that is wanted for writing is the first of several pieces.
func refuseSplit(path string) error {
	if resolved, _ := filepath.EvalSymlinks(path); !firstPiece.MatchString(resolved) {
		return nil
	}
	first, err := openHostFile(path)
	if err != nil {
		return nil // Opening it for writing gives the reason.
	}
	trial := new(Disk)
	trial.hold(first)
	defer trial.Close()
	if _, _, err = trial.join(first, formatOf(first.File)); err == nil && len(trial.Formats) > 0 {
		err = &ReadOnlyError{Split}
	}
	if err != nil {
		return &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return nil
}

// cause leaves out a path that the message has already.
func cause(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	return err
}
