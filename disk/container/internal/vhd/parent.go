package vhd

import (
	"encoding/binary"
	"net/url"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// maxLocator holds the longest path of Windows.
const maxLocator = 64 << 10

// openParent does not compare the parent's time stamp, which is its file's, and changes with a copy.
func (v *dynamic) openParent() (disk.Device, error) {
	var paths []string
	for _, locator := range v.header.ParentLocators {
		paths = append(paths, v.pathsIn(locator)...)
	}
	paths = append(paths, driver.UTF16(v.header.ParentUnicodeName[:], binary.BigEndian))
	if paths = slices.DeleteFunc(paths, func(path string) bool { return path == "" }); len(paths) == 0 {
		return nil, driver.Damaged("it does not name its parent")
	}
	return v.file.OpenParent(paths, driver.AnyContainer, func(parent driver.File) (bool, error) {
		f, err := readFooter(parent)
		return f.UniqueID == v.header.ParentUniqueID, err
	})
}

// pathsIn returns nothing for a locator that is unused, of an unknown kind, or unreadable.
func (v *dynamic) pathsIn(locator parentLocator) []string {
	raw := make([]byte, min(locator.PlatformDataLength, maxLocator))
	if v.file.ReadFull(raw, locator.PlatformDataOffset) != nil {
		return nil
	}
	text, _, _ := strings.Cut(string(raw), "\x00")
	switch string(locator.PlatformCode[:]) {
	case "W2ru", "W2ku":
		// Unlike the header's name, these are little-endian.
		return []string{driver.UTF16(raw, binary.LittleEndian)}
	case "Wi2r", "Wi2k":
		return []string{text}
	case "MacX":
		// It is a URL, but not every writer escapes it.
		text = strings.TrimPrefix(text, "file://")
		unescaped, _ := url.PathUnescape(text)
		return []string{unescaped, text}
	}
	return nil
}
