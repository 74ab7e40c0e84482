package container

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/imgnfs/imgnfs/disk/container/internal/dmg"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// layers takes a disk's wrappings off, each of which may be missing: pieces, packing, a tar, the pieces and the
// packing of its member, and a format that is read in place.
type layers struct {
	ctx     context.Context
	disk    *Disk
	options Options

	// file is what has been reached, in that format.
	file   input
	format Format
	// beside is the file whose folder has any backing files.
	beside input
	origin origin
}

func (d *Disk) unwrap(ctx context.Context, named input, format Format, options Options) (err error) {
	options.MaxSize = cmp.Or(options.MaxSize, DefaultMaxSize)
	l := &layers{ctx: ctx, disk: d, options: options, beside: named, origin: origin{source: named.name()}}
	if l.file, l.format, err = d.join(named, format); err != nil {
		return err
	}
	outer, outerFormat, wanted := l.file, l.format, options.Member
	if outerFormat.archive() {
		l.origin.member, wanted = wanted, ""
	} else if wanted != "" && !mayHoldTar(outer, outerFormat) {
		return ErrNotZip
	}
	if err := l.unpack(l.origin.member); err != nil {
		return err
	}
	if l.format.stored() {
		if err := l.enterArchive(outer, outerFormat, wanted); err != nil {
			return err
		}
	} else if wanted != "" {
		return ErrNotZip
	}
	if l.format != Raw {
		d.Formats, d.packed = append(d.Formats, l.format), nil
	}
	if l.format == Raw && !isDevice(named) && dmg.StartsLikeOne(l.file) {
		return &DamagedError{DMG, errors.New("it starts like one, but lacks the tables at its end")}
	}
	links := chain{disk: d, folder: folderOf(l.beside), blocks: options.Blocks}
	d.device, err = links.open(l.file, l.format)
	d.ContainerSectorSize = sectorSize(d.device)
	return err
}

func isDevice(in input) bool {
	file, onHost := in.(*hostFile)
	return onHost && file.IsDevice()
}

// mayHoldTar looks at no more than a file's start.
func mayHoldTar(file input, format Format) bool {
	if format.row().Decode == nil {
		return format.stored()
	}
	r, err := format.row().Decode(driver.Buffered(io.NewSectionReader(file, 0, file.Size())))
	if err != nil {
		return true // Unpacking it gives the reason.
	}
	defer r.Close()
	inner, err := formatOfStream(driver.Buffered(r))
	return err != nil || !inner.readInPlace()
}

// unpack does nothing to a file that is not packed. The member is a zip's.
func (l *layers) unpack(member string) (err error) {
	if !l.format.packed() {
		return nil
	}
	options := l.options
	options.Member = member
	var unpacked input
	if l.format.archive() {
		unpacked, err = l.enterZip(options)
	} else {
		unpacked, err = openUnpacked(l.ctx, l.file, l.format, l.origin, options)
	}
	if err != nil {
		return err
	}
	l.disk.hold(unpacked)
	if partial, ok := unpacked.(*partialCopy); ok {
		if err := partial.prepare(l.ctx); err != nil {
			return err
		}
	}
	l.disk.Formats, l.disk.packed = append(l.disk.Formats, l.format), l.file
	l.file, l.format = unpacked, Detect(unpacked)
	return nil
}

// enterArchive goes on to the image in a tar, which is outer or was unpacked from it.
func (l *layers) enterArchive(outer input, outerFormat Format, wanted string) error {
	format := l.format
	image, err := (&archive{outer: outer, within: l.origin.member}).findImage(l.file, format, wanted)
	switch {
	case err != nil && outerFormat.archive():
		return innerChoice(err, outerFormat, format)
	case err != nil:
		return err
	case outerFormat.packed() && image.Size() > l.options.MaxSize:
		return ErrTooLarge
	}
	l.disk.hold(image)
	l.disk.Formats, l.disk.packed = append(l.disk.Formats, format), nil
	l.beside, l.origin.member = image, image.path
	if l.file, l.format, err = l.disk.join(image, Detect(image)); err != nil {
		return err
	}
	packing := l.format
	if err := l.unpack(""); err != nil {
		return innerChoice(err, format, packing)
	}
	if l.format.stored() {
		return &UnsupportedError{"a " + string(l.format) + " file inside a " + string(format) + " file", format.remedy()}
	}
	return nil
}
