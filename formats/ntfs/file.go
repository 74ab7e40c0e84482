package ntfs

import (
	"errors"
	"fmt"
	"math"

	"github.com/imgnfs/imgnfs/volume"
)

// contents is the bytes of a regular file. Both methods take only ranges within it.
type contents interface {
	readAt(p []byte, off int64) error
	extentAt(off int64) (volume.Extent, error)
}

// file is a node with all its attributes decoded. It does not change.
type file struct {
	attr   volume.Attr
	parent reference
	// One of these is set, as its type needs, unless err says why its contents cannot be read.
	contents contents
	index    *index
	target   string
	err      error
	// weight is roughly its memory, in bytes.
	weight int64
}

// parts is a file's summary, and the streams that may span records.
type parts struct {
	summary
	dataStream, wofStream, blockStream *stream
}

func unsupported(n recordNumber, what string) error {
	return &volume.UnsupportedError{What: fmt.Sprintf("%s (%v)", what, n)}
}

func (v *ntfsVolume) readParts(n recordNumber, base record) (*parts, error) {
	p := &parts{summary{number: n, base: base}, v.newStream(n), v.newStream(n), v.newStream(n)}
	err := v.eachFileAttribute(n, base, func(a attribute) {
		switch p.add(a); {
		case a.kind() == typeData && a.isNamed(""):
			p.dataStream.add(a)
		case a.kind() == typeData && a.isNamed(wofStreamName):
			p.wofStream.add(a)
		case a.kind() == typeIndexAllocation && a.isNamed(directoryIndex):
			p.blockStream.add(a)
		}
	})
	p.dataStream.finish()
	p.wofStream.finish()
	p.blockStream.finish()
	return p, err
}

// partsOf follows a reference that the volume holds.
func (v *ntfsVolume) partsOf(ref reference) (*parts, error) {
	base, err := v.baseRecord(ref)
	if err != nil {
		return nil, err
	}
	return v.readParts(ref.number(), base)
}

func (p *parts) openIndex() (*index, error) {
	if p.root == nil {
		return nil, p.number.damaged("it is a directory without an index")
	}
	return openIndex(p.root.value(), p.blockStream)
}

// load decodes a file, or finds it in the cache.
func (v *ntfsVolume) load(n recordNumber, base record) (*file, error) {
	if f := v.files.get(n); f != nil {
		return f, nil
	}
	p, err := v.readParts(n, base)
	switch {
	case err != nil:
		return nil, err
	case p.isMetafile():
		return nil, volume.ErrStale
	case !p.isSound():
		return nil, n.damaged("it lacks its times, its name or its data")
	}
	st := p.stat()
	f := &file{attr: st.attr(), parent: p.name.parent(), contents: p.dataStream}
	switch {
	case n == rootRecord:
		f.parent = reference(rootRecord)
	case p.reparse != nil:
		err = v.applyReparsePoint(f, p)
	case p.mayBeInterix() && !p.isEncrypted():
		err = applyInterix(f, p)
	}
	switch {
	case err != nil:
		return nil, err
	case f.attr.Type == volume.Directory:
		f.index, f.err = p.openIndex()
	case f.attr.Type == volume.Regular && p.isEncrypted():
		f.err = unsupported(n, "an encrypted file")
	}
	const runSize = 24
	f.weight = int64(v.recordSize + len(f.target) + runSize*(cap(p.dataStream.runs)+cap(p.wofStream.runs)+cap(p.blockStream.runs)))
	v.files.put(f)
	return f, nil
}

func (s *summary) isEncrypted() bool {
	return s.standard.attributes()&fileEncrypted != 0 || s.data != nil && s.data.flags()&attributeIsCipher != 0
}

// recordOf checks a caller's Ref.
func (v *ntfsVolume) recordOf(ref volume.Ref) (record, error) {
	n := recordNumber(ref.ID)
	if ref.Generation > math.MaxUint16 || n < firstUserRecord && n != rootRecord {
		return nil, volume.ErrStale
	}
	r, err := v.record(n)
	if err == nil && (r == nil || r.base() != 0 || volume.Generation(r.sequence()) != ref.Generation) {
		return nil, volume.ErrStale
	}
	return r, err
}

func (v *ntfsVolume) file(ref volume.Ref) (*file, error) {
	if f := v.files.get(recordNumber(ref.ID)); f != nil && f.attr.Ref == ref {
		return f, nil
	}
	r, err := v.recordOf(ref)
	if err != nil {
		return nil, err
	}
	return v.load(recordNumber(ref.ID), r)
}

// describe allocates nothing for most files.
func (v *ntfsVolume) describe(n recordNumber, base record) (volume.Attr, error) {
	if s := (summary{number: n, base: base}); base.eachAttribute(s.add) && s.isPlain() {
		st := s.stat()
		v.stats.put(st)
		return st.attr(), nil
	}
	f, err := v.load(n, base)
	if err != nil {
		return volume.Attr{}, err
	}
	return f.attr, nil
}

// follow describes the file that a directory or a name refers to.
func (v *ntfsVolume) follow(ref reference) (volume.Attr, error) {
	if st, found := v.stats.get(ref.number()); found && ref.accepts(st.sequence) {
		return st.attr(), nil
	}
	r, err := v.baseRecord(ref)
	if err != nil {
		return volume.Attr{}, err
	}
	attr, err := v.describe(ref.number(), r)
	if errors.Is(err, volume.ErrStale) {
		err = ref.number().damaged("it is a metafile, or lies in one")
	}
	return attr, err
}

func (v *ntfsVolume) Attr(node volume.Ref) (volume.Attr, error) {
	if st, found := v.stats.get(recordNumber(node.ID)); found && st.ref() == node {
		return st.attr(), nil
	}
	r, err := v.recordOf(node)
	if err != nil {
		return volume.Attr{}, err
	}
	return v.describe(recordNumber(node.ID), r)
}

func (v *ntfsVolume) ReadLink(link volume.Ref) (string, error) {
	f, err := v.file(link)
	if err != nil {
		return "", err
	} else if f.attr.Type != volume.Symlink {
		return "", volume.ErrInvalid
	}
	return f.target, nil
}

// regular returns a file that can be read from an offset.
func (v *ntfsVolume) regular(ref volume.Ref, off int64) (*file, error) {
	f, err := v.file(ref)
	switch {
	case err != nil:
		return nil, err
	case f.attr.Type == volume.Directory:
		return nil, volume.ErrIsDir
	case f.attr.Type != volume.Regular || off < 0:
		return nil, volume.ErrInvalid
	}
	return f, f.err
}

func (v *ntfsVolume) Read(ref volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	f, err := v.regular(ref, off)
	if err != nil {
		return 0, volume.Attr{}, err
	}
	if p = p[:max(0, min(int64(len(p)), f.attr.Size-off))]; len(p) > 0 {
		if err := f.contents.readAt(p, off); err != nil {
			return 0, volume.Attr{}, err
		}
	}
	return len(p), f.attr, nil
}

func (v *ntfsVolume) Map(ref volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	f, err := v.regular(ref, off)
	if err != nil {
		return err
	} else if length < 0 {
		return volume.ErrInvalid
	}
	return eachExtent(f.contents, off, min(length, f.attr.Size-off), visit)
}

func eachExtent(c contents, off, length int64, visit func(volume.Extent) bool) error {
	for length > 0 {
		e, err := c.extentAt(off)
		if err != nil {
			return err
		}
		if e.Length = min(e.Length, length); !visit(e) {
			break
		}
		off, length = off+e.Length, length-e.Length
	}
	return nil
}
