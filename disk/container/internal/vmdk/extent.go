package vmdk

import (
	"regexp"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// The names that VMware gives to extents.
var (
	sparseSuffix    = regexp.MustCompile(`(?i)-(s\d{3,}|delta|sesparse)\.vmdk$`)
	splitFlatSuffix = regexp.MustCompile(`(?i)-f\d{3,}\.vmdk$`)
)

// descriptorOf returns the sibling that lists the file among at least some number of extents, or nothing.
func descriptorOf(file driver.File, extents int) string {
	found := file.FindSiblings(".vmdk", func(other driver.File) (bool, error) {
		if other.Size() > maxDescriptorSize {
			return false, nil
		}
		d, hasGrains, err := describe(other)
		return !hasGrains && len(d.extents) >= extents && slices.ContainsFunc(d.extents, func(line extentLine) bool {
			return strings.EqualFold(driver.BaseName(d.decode(line.path)), file.Folder.Name())
		}), err
	})
	if len(found) == 0 {
		return ""
	}
	return found[0]
}

// refuseSparseExtent is for a file without a descriptor. If nothing shows it to be a part, it is a whole disk.
func refuseSparseExtent(file driver.File) error {
	if descriptor := descriptorOf(file, 1); descriptor != "" {
		return &driver.ExtentError{Descriptor: descriptor}
	}
	if name := file.Folder.Name(); sparseSuffix.MatchString(name) {
		return &driver.ExtentError{Descriptor: sparseSuffix.ReplaceAllString(name, ".vmdk")}
	}
	if magic, _ := readMagic(file); magic == magicESX || magic == magicSESparse {
		return &driver.ExtentError{}
	}
	return nil
}

// RefuseFlatExtent fails for a raw file that is one of several extents of a split disk.
func RefuseFlatExtent(file driver.File) error {
	if !splitFlatSuffix.MatchString(file.Folder.Name()) {
		return nil
	}
	if descriptor := descriptorOf(file, 2); descriptor != "" {
		return &driver.ExtentError{Descriptor: descriptor}
	}
	return nil
}
