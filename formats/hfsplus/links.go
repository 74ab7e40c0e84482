package hfsplus

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"

	"github.com/imgnfs/imgnfs/volume"
)

// What hard links lead to is kept in two folders of the root (TN1150, "Hard Links", and Apple's hfs_link.c).
var (
	fileLinkFolder   = appendName(nil, "\x00\x00\x00\x00HFS+ Private Data")
	folderLinkFolder = appendName(nil, ".HFS+ Private Directory Data\r")
	firstLinkName    = appendName(nil, "com.apple.system.hfs.firstlink")

	journalFile     = appendName(nil, ".journal")
	journalInfoFile = appendName(nil, ".journal_info_block")
)

// linkFolders has the ids of the private folders, or zeros.
type linkFolders struct {
	files, folders cnid
	// dates are the creation dates that a true link can have. A copy from another volume is a plain file.
	dates []date
	// err says why a folder may have been missed.
	err error
}

func (v *fileSystem) findLinkFolders(root record) linkFolders {
	links := linkFolders{dates: []date{v.header.CreateDate, root.created()}}
	find := func(name unistr) cnid {
		e, err := v.find(rootFolderID, name)
		if !e.exists() {
			// Some writers sort NUL first, even where case is folded. Then it is the first entry.
			_ = v.children(rootFolderID, nil, func(first entry) bool { e = first; return false })
		}
		if e.record.kind() != folderRecord || !e.record.whole() || !bytes.Equal(e.name, name) {
			links.err = cmp.Or(links.err, err)
			return 0
		}
		links.dates = append(links.dates, e.record.created())
		return e.record.id()
	}
	links.files, links.folders = find(fileLinkFolder), find(folderLinkFolder)
	return links
}

// isHidden is true of what macOS keeps out of the root.
func (v *fileSystem) isHidden(key catalogKey) bool {
	if key.parent != rootFolderID {
		return false
	}
	return bytes.Equal(key.name, fileLinkFolder) || bytes.Equal(key.name, folderLinkFolder) ||
		v.header.Attributes&volumeJournaled != 0 && (bytes.Equal(key.name, journalFile) || bytes.Equal(key.name, journalInfoFile))
}

// linkTarget returns the record that a hard link stands for, and its folder. It is nil for anything else.
func (v *fileSystem) linkTarget(parent cnid, r record) (target record, folder cnid, err error) {
	prefix, kind := "iNode", fileRecord
	switch {
	case r.kind() != fileRecord, parent == v.links.files:
		return nil, 0, nil
	case r.hasType(fileLinkType):
		folder = v.links.files
	case r.hasType(folderLinkType) && r.flags()&hasLinkChain != 0:
		prefix, kind, folder = "dir_", folderRecord, v.links.folders
	default:
		return nil, 0, nil
	}
	if folder == 0 && v.links.err != nil {
		return nil, 0, v.links.err
	}
	if !slices.Contains(v.links.dates, r.created()) {
		return nil, 0, nil
	}
	e, err := v.find(folder, appendName(nil, prefix+strconv.FormatUint(uint64(r.special()), 10)))
	if e.record.kind() != kind || !e.record.whole() {
		return nil, 0, cmp.Or(err, damaged(r.id().String(), "it is a hard link to nothing"))
	}
	return e.record, folder, nil
}

// parentOf gives "..". Out of a linked folder, that leads back through the link by which it was entered.
func (v *fileSystem) parentOf(dir *node) (volume.Attr, error) {
	if dir.id() == rootFolderID {
		return dir.attr, nil
	}
	parent, err := v.load(dir.parent)
	if err != nil {
		return volume.Attr{}, err
	}
	if parent.parent != v.links.folders {
		return parent.reachedBy(dir.via()), nil
	}
	if dir.via() != 0 {
		if link, err := v.load(dir.via()); err == nil && link.record.id() == dir.parent {
			return link.attr, nil
		}
	}
	// A Ref has room for one link. Beyond that, the folder's first link stands for all.
	value, _, err := v.attribute(dir.parent, firstLinkName)
	if err != nil {
		return volume.Attr{}, err
	}
	first, _ := strconv.ParseUint(string(bytes.TrimRight(value, "\x00")), 10, 32)
	if link, err := v.load(cnid(first)); err == nil && link.isFolderLink() {
		return link.attr, nil
	}
	return v.Attr(v.root)
}
