package ntfs

import (
	"github.com/imgnfs/imgnfs/volume"
)

// NTFS has no Unix modes. These are the ones that FAT's files get.
const (
	writableMode volume.Mode = 0o777
	readOnlyMode volume.Mode = 0o555
)

// summary has the attributes of a file that say what it is, or the first segments of them.
type summary struct {
	number   recordNumber
	base     record
	standard standardInformation
	// name is the first that is no DOS alias, and links counts those.
	name  fileName
	links uint32

	data, wof, root, blocks, reparse, ea attribute
	hasList, hasDescriptor               bool
}

func (s *summary) add(a attribute) {
	if !a.isFirst() {
		return
	}
	switch a.kind() {
	case typeStandardInformation:
		s.standard = a.value()
	case typeAttributeList:
		s.hasList = true
	case typeFileName:
		if name := fileName(a.value()); name.isWhole() && name.namespace() != dosNamespace {
			if s.links++; s.name == nil {
				s.name = name
			}
		}
	case typeSecurityDescriptor:
		s.hasDescriptor = true
	case typeData:
		if a.isNamed("") {
			s.data = a
		} else if a.isNamed(wofStreamName) {
			s.wof = a
		}
	case typeIndexRoot:
		if a.isNamed(directoryIndex) {
			s.root = a
		}
	case typeIndexAllocation:
		if a.isNamed(directoryIndex) {
			s.blocks = a
		}
	case typeReparsePoint:
		s.reparse = a
	case typeEA:
		s.ea = a
	}
}

func (s *summary) isSound() bool {
	isFile := s.number != rootRecord && (s.data != nil || s.reparse != nil)
	return len(s.standard) >= standardInformationSize && s.name != nil && (isFile || s.base.isDirectory())
}

// isPlain reports whether the base record alone gives the file's [volume.Attr].
func (s *summary) isPlain() bool {
	return !s.hasList && s.reparse == nil && s.isSound() && !s.mayBeInterix() && !s.isMetafile()
}

// isMetafile includes those in $Extend.
func (s *summary) isMetafile() bool {
	isReserved := func(n recordNumber) bool { return n < firstUserRecord && n != rootRecord }
	return isReserved(s.number) || s.name != nil && isReserved(s.name.parent().number())
}

// stat describes a sound file as a directory or a regular one.
func (s *summary) stat() stat {
	st := stat{
		number: s.number, sequence: s.base.sequence(), kind: volume.Regular, mode: writableMode, links: s.links,
		accessed: s.standard.accessed(), modified: s.standard.modified(), changed: s.standard.changed(),
	}
	sized := s.data
	if s.base.isDirectory() {
		// One link says that subdirectories are not counted. The read-only attribute marks a customised folder.
		st.kind, st.links, sized = volume.Directory, 1, s.blocks
		if sized == nil {
			sized = s.root
		}
	} else if s.standard.attributes()&fileReadOnly != 0 {
		st.mode = readOnlyMode
	}
	if sized != nil {
		st.size, st.used = sized.size(), sized.used()
	}
	return st
}
