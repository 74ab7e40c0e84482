package container

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

const (
	// maxPeekOffset reaches the headers that name extents and parents.
	maxPeekOffset = 8 << 20
	// peekBudget bounds what is unpacked in order to choose the image. A read counts as at least minPeekCost.
	peekBudget  = 512 << 20
	minPeekCost = 32 << 10
)

// zipImage is the [input] of the image in a zip, as the place for its extents and backing files.
type zipImage struct {
	// member gives the names in its folder.
	*member
	ctx     context.Context
	zip     input
	format  Format
	origin  origin
	options Options
	// fallback has the zip's own folder.
	fallback input
	// room is what [Options.MaxSize] leaves for the members that are not yet counted.
	room    int64
	counted map[string]bool
}

// enterZip returns the unpacked image, and has its siblings looked for in the zip.
func (l *layers) enterZip(options Options) (input, error) {
	lister := &unpacker{ctx: l.ctx, source: l.file, options: Options{Member: options.Member}}
	members, candidates, err := lister.listMembers(l.format)
	if err != nil {
		return nil, cmp.Or(l.ctx.Err(), unclassified(err))
	}
	peeked, budget := &archive{outer: l.file, files: map[string]disk.Device{}}, int64(peekBudget)
	for _, m := range members {
		peeked.files[path.Clean(m.Name)] = peekedMember{m, &budget}
	}
	isOnlyCandidate := len(candidates) == 1
	chosen, err := chooser(l.file, options.Member).Only(peeked.withoutParts(candidates))
	if err != nil {
		return nil, cmp.Or(l.ctx.Err(), l.format.publicError(err))
	}
	if !isOnlyCandidate {
		options.Member, l.origin.member = chosen.Name, cmp.Or(l.origin.member, chosen.Name)
	}
	unpacked, err := openUnpacked(l.ctx, l.file, l.format, l.origin, options)
	if err != nil {
		return nil, err
	}
	image, _ := peeked.open(chosen.Name) // It is one of the files.
	l.beside = &zipImage{
		member: image, ctx: l.ctx, zip: l.file, format: l.format, origin: l.origin, options: options, fallback: l.beside,
		room: options.MaxSize - unpacked.Size(), counted: map[string]bool{image.path: true},
	}
	return unpacked, nil
}

// openSibling unpacks a member. If there is none of that name, the file may lie beside the zip.
func (z *zipImage) openSibling(name string) (input, error) {
	found, err := z.member.openSibling(name)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrOutsideFolder) {
		return z.fallback.openSibling(name)
	} else if err != nil {
		return nil, err
	}
	sibling := found.(*member)
	switch size := sibling.Size(); {
	case size == 0:
		return nil, disk.ErrEmpty
	case z.counted[sibling.path]:
	case size > z.room:
		return nil, ErrTooLarge
	default:
		z.room, z.counted[sibling.path] = z.room-size, true
	}
	options := z.options
	options.Member = sibling.Device.(peekedMember).member.Name
	return openUnpacked(z.ctx, z.zip, z.format, origin{source: z.origin.source, member: options.Member, verbatim: true}, options)
}

func (z *zipImage) siblingNames() []string {
	names := append(z.member.siblingNames(), folderOf(z.fallback).List()...)
	slices.Sort(names)
	return slices.Compact(names)
}

// peekedMember reads the start of a packed member without the cache.
type peekedMember struct {
	member driver.Member
	budget *int64
}

var errBeyondPeek = errors.New("it lies too far into a packed member")

// Size keeps whatever the zip states from overflowing a driver's sums.
func (m peekedMember) Size() int64 { return int64(min(m.member.Size, 1<<60)) }

func (m peekedMember) ReadAt(p []byte, off int64) (int, error) {
	p, atEnd := sparse.Clip(p, off, m.Size())
	if len(p) == 0 {
		return 0, atEnd
	}
	if off > maxPeekOffset || *m.budget <= 0 {
		return 0, errBeyondPeek
	}
	*m.budget -= max(minPeekCost, off+int64(len(p)))
	r, err := m.member.Open()
	if err != nil {
		return 0, err
	}
	defer r.Close()
	if _, err := io.CopyN(io.Discard, r, off); err != nil {
		return 0, err
	}
	n, err := io.ReadFull(r, p)
	return n, cmp.Or(err, atEnd)
}
