package optical

import (
	"io"
	"sort"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// Contents says where a file's bytes are.
type Contents struct {
	// Extents follow each other from offset zero to the file's end.
	Extents []volume.Extent
	// Decode fills p from an [volume.Inline] extent. The offset is within the file.
	Decode func(p []byte, off int64) error
}

// Inline describes a file that only decode can read.
func Inline(size int64, decode func(p []byte, off int64) error) Contents {
	c := Contents{Decode: decode}
	c.Append(volume.Extent{Kind: volume.Inline, Length: size})
	return c
}

// Size is the count of bytes in the extents.
func (c *Contents) Size() int64 {
	if len(c.Extents) == 0 {
		return 0
	}
	last := &c.Extents[len(c.Extents)-1]
	return last.Offset + last.Length
}

// Append adds an extent, whose Offset it sets, or lengthens the last one.
func (c *Contents) Append(e volume.Extent) {
	if e.Length == 0 {
		return
	}
	if e.Offset = c.Size(); e.Offset > 0 {
		last := &c.Extents[len(c.Extents)-1]
		if last.Kind == e.Kind && last.Reserved == e.Reserved && (e.Kind != volume.Stored || last.DiskOffset+last.Length == e.DiskOffset) {
			last.Length += e.Length
			return
		}
	}
	c.Extents = append(c.Extents, e)
}

// Map visits the extents, cut to a range, until visit returns false.
func (c *Contents) Map(off, length int64, visit func(volume.Extent) bool) {
	first := sort.Search(len(c.Extents), func(i int) bool { return c.Extents[i].Offset+c.Extents[i].Length > off })
	for _, e := range c.Extents[first:] {
		skipped := off - e.Offset
		if e.Offset, e.Length = off, min(e.Length-skipped, length); e.Kind == volume.Stored {
			e.DiskOffset += skipped
		}
		if length <= 0 || !visit(e) {
			return
		}
		off, length = off+e.Length, length-e.Length
	}
}

// Read is short only at the end.
func (c *Contents) Read(region *disk.Region, p []byte, off int64) (n int, err error) {
	c.Map(off, int64(len(p)), func(e volume.Extent) bool {
		switch part := p[n:][:e.Length]; e.Kind {
		case volume.Stored:
			_, err = region.ReadAt(part, e.DiskOffset)
		case volume.Inline:
			err = c.Decode(part, e.Offset)
		case volume.Hole:
			clear(part)
		}
		if err == nil {
			n += int(e.Length)
		}
		return err == nil
	})
	return n, err
}

// Reader reads the contents as a stream, or at offsets.
func (c *Contents) Reader(region *disk.Region) *io.SectionReader {
	return io.NewSectionReader(contentsReader{c, region}, 0, c.Size())
}

type contentsReader struct {
	contents *Contents
	region   *disk.Region
}

func (r contentsReader) ReadAt(p []byte, off int64) (int, error) {
	return r.contents.Read(r.region, p, off)
}

type file struct {
	attr volume.Attr
	Contents
}

func (f *file) footprint() int64 {
	const fixed, perExtent = 400, 40
	return int64(fixed + perExtent*cap(f.Extents))
}

func (v *opticalVolume) file(ref volume.Ref, off int64) (f *file, err error) {
	f, found := v.files.find(ref)
	if !found {
		f, err = v.files.load(ref, v.readFile)
	}
	if err == nil && off < 0 {
		err = volume.ErrInvalid
	}
	return f, err
}

func (v *opticalVolume) readFile(ref volume.Ref) (*file, error) {
	attr, err := v.Attr(ref)
	switch {
	case err != nil:
		return nil, err
	case attr.Type == volume.Directory:
		return nil, volume.ErrIsDir
	case attr.Type != volume.Regular:
		return nil, volume.ErrInvalid
	}
	contents, err := v.format.Contents(attr)
	return &file{attr, contents}, err
}

func (v *opticalVolume) Read(ref volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	f, err := v.file(ref, off)
	if err != nil {
		return 0, volume.Attr{}, err
	}
	n, err := f.Read(v.region, p, off)
	return n, f.attr, err
}

func (v *opticalVolume) Map(ref volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	f, err := v.file(ref, off)
	if err == nil {
		f.Map(off, length, visit)
	}
	return err
}
