package fat

import (
	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/fat/internal/tree"
	"github.com/imgnfs/imgnfs/volume"
)

// format is a [tree.Format]. A set is one short entry.
type format struct {
	parameters
	heap    *heap.Heap
	charset charset
}

func (*format) Classify(raw *tree.Entry) (tree.Kind, int) {
	switch e := (*entry)(raw); {
	case e.isEnd():
		return tree.End, 1
	case e.isFree():
		return tree.Free, 1
	case e.isLongPiece():
		return tree.Prefix, 1
	case e.attributes()&attrVolumeID != 0:
		return tree.Other, 1
	case e.isDirectory() && e.name() == dotName:
		return tree.Dot, 1
	case e.isDirectory() && e.name() == dotDotName:
		return tree.DotDot, 1
	}
	return tree.Head, 1
}

func (f *format) Decode(set []byte) (tree.Record, error) {
	e := (*entry)(set)
	return tree.Record{
		Attributes: tree.Attributes(e.attributes()),
		First:      e.firstCluster(f.heap.Width),
		Size:       e.size(),
		Valid:      e.size(),
		Created:    e.created(),
		Modified:   e.written(),
		Accessed:   e.accessed(),
		Tag:        e.tag(),
	}, nil
}

func (f *format) Encode(set []byte, r tree.Record) volume.Generation {
	e := (*entry)(set)
	e[dirAttr] = byte(r.Attributes)
	e.setTimes(r.Created, r.Modified, r.Accessed)
	e.setFirstCluster(f.heap.Width, r.First)
	le.PutUint32(e[dirFileSize:], uint32(r.Size))
	return e.tag()
}

func (e *entry) tag() volume.Generation {
	return volume.Generation(tree.EmptyTag.Add(e[dirName:dirAttr]).Add(e.creationStamp()))
}

func (f *format) Names(prefix, set []byte) tree.Names {
	e := (*entry)(set)
	// Pieces that make no name here may make one to a laxer system, so they too go with the entry.
	return tree.Names{Name: decodeLongName(prefix, e.name()), Alias: f.charset.alias(e), Prefix: len(prefix) / entrySize}
}

// Compose needs no long name for one that is short and has one case in each part.
func (*format) Compose(name string, old []byte, taken func(string) bool) ([]byte, tree.Names, error) {
	var short entry
	copy(short[:], old)
	short[dirNTRes] &^= byte(lowerBase | lowerExtension)
	if short.caseFlags()&encrypted == 0 {
		short[dirNTRes] &^= byte(dummyAlias)
	}

	b := basisOf(name)
	// A name that is taken is a twin's, which differs only in case.
	if b.lossy = b.lossy || taken(b.String()); b.lossy {
		b.addTail(name, taken)
	}
	*(*shortName)(short[dirName:]) = b.shortName()
	if !b.lossy && !b.mixedCase {
		short[dirNTRes] |= byte(b.flags)
		return short[:], tree.Names{Name: name, Alias: name}, nil
	}
	pieces := encodeLongName(name, short.name())
	return append(pieces, short[:]...), tree.Names{Name: name, Alias: b.String(), Prefix: len(pieces) / entrySize}, nil
}

func (f *format) Dots(self tree.Record, parent heap.Cluster) []byte {
	dots := make([]byte, 2*entrySize)
	copy(dots, dotName[:])
	f.Encode(dots, self)
	self.First = parent
	copy(dots[entrySize:], dotDotName[:])
	f.Encode(dots[entrySize:], self)
	return dots
}

func (*format) Created(e *tree.Entry) dostime.Stamp { return (*entry)(e).created() }

func (*format) Owned(*tree.Entry) heap.Stream { return heap.Stream{} }

func (*format) Erase(e *tree.Entry) { e[dirName] = deletedMark }
