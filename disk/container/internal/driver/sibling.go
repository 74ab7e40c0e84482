package driver

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
)

// Folder lets a driver look at the files beside an image before it opens one. It may be used only during
// [Driver.Open].
type Folder interface {
	// Name is the base name of the file that is being opened.
	Name() string
	// List returns the base names in the folder. It is empty where there is no listing.
	List() []string
	// Inspect shows a sibling's bytes to a function, and closes it again. It is confined as OpenSibling is.
	Inspect(name string, inspect func(disk.Device) error) error
}

// Reasons in a [SiblingError].
var (
	ErrOutsideFolder = errors.New("it is not a regular file in the image's own folder")
	ErrWrongParent   = errors.New("it is another disk than the image was made from, or has been written to since")
	ErrParentByID    = errors.New("no single file in the image's own folder has that id")
)

// SiblingError reports a parent or an extent that cannot be used.
type SiblingError struct {
	Name string
	Err  error
}

func (e *SiblingError) Error() string { return e.Name + ": " + e.Err.Error() }

// ExtentError reports a file that is only a part of a disk.
type ExtentError struct{ Descriptor string }

func (*ExtentError) Error() string { return "it is an extent" }

// BaseName is the last part of a path from any system.
func BaseName(foreign string) string { return foreign[strings.LastIndexAny(foreign, `/\`)+1:] }

// withSibling runs use on the file that a path from another machine stands for: the one of that base name beside
// the image, in that case or else in another.
func (f File) withSibling(foreign string, use func(name string) error) error {
	name := BaseName(foreign)
	elsewhere := path.Dir(strings.ReplaceAll(foreign, `\`, "/")) != "."
	if name == "" || name == "." || name == ".." || elsewhere && name == f.Folder.Name() {
		return &SiblingError{foreign, ErrOutsideFolder}
	}
	err := use(name)
	if !isMissing(err, name) {
		return err
	}
	names := f.Folder.List()
	if i := slices.IndexFunc(names, func(other string) bool { return strings.EqualFold(other, name) }); i >= 0 {
		return use(names[i])
	}
	if elsewhere {
		return &SiblingError{foreign, ErrOutsideFolder}
	}
	return err
}

func isMissing(err error, name string) bool {
	failed, ok := errors.AsType[*SiblingError](err)
	return ok && failed.Name == name && errors.Is(failed.Err, fs.ErrNotExist)
}

// OpenExtent opens a file that holds a part of the disk, by a path from any system. Each call opens it anew.
func (f File) OpenExtent(foreign string) (extent File, err error) {
	err = f.withSibling(foreign, func(name string) error {
		device, err := f.OpenSibling(name, Extent)
		if err == nil {
			extent = f.Over(device)
		}
		return err
	})
	return extent, err
}

// OpenParent opens the first of at least one path, from any system, that leads to a file which isParent accepts.
func (f File) OpenParent(paths []string, as SiblingFormat, isParent func(File) (bool, error)) (disk.Device, error) {
	var refusal error
	for _, foreign := range paths {
		var found string
		err := f.withSibling(foreign, func(name string) error {
			found = name
			return f.checkParent(name, isParent)
		})
		if err == nil {
			return f.OpenSibling(found, as)
		}
		// A file that is there but does not fit says more than one that is not.
		if failed, ok := errors.AsType[*SiblingError](err); refusal == nil || ok && errors.Is(failed.Err, ErrWrongParent) {
			refusal = err
		}
	}
	return nil, refusal
}

func (f File) checkParent(name string, isParent func(File) (bool, error)) error {
	return f.Folder.Inspect(name, func(device disk.Device) error {
		fits, err := isParent(f.Over(device))
		if err == nil && !fits {
			return ErrWrongParent
		}
		return err
	})
}

// maxSearched bounds the files that are opened in a search of a folder.
const maxSearched = 10_000

// FindSiblings returns the other files with an extension that match. Those that cannot be read do not.
func (f File) FindSiblings(extension string, matches func(File) (bool, error)) (found []string) {
	names := slices.DeleteFunc(f.Folder.List(), func(name string) bool {
		return name == f.Folder.Name() || !strings.EqualFold(path.Ext(name), extension)
	})
	return slices.DeleteFunc(names[:min(len(names), maxSearched)], func(name string) bool { return f.checkParent(name, matches) != nil })
}

// Link names a parent by ids alone, as VirtualBox does.
type Link struct {
	// ID is the parent's for life, and State is renewed when the parent is written to.
	ID, State string
}

// OpenLinked opens the parent that has the wanted id. The state only chooses among copies, since a merge of
// snapshots may leave it behind in a sound chain.
func (f File) OpenLinked(extension string, wanted Link, identify func(File) (Link, error)) (disk.Device, error) {
	var sameState []bool
	found := f.FindSiblings(extension, func(other File) (bool, error) {
		link, err := identify(other)
		if err != nil || link.ID != wanted.ID {
			return false, err
		}
		sameState = append(sameState, link.State == wanted.State)
		return true, nil
	})
	if i := slices.Index(sameState, true); i >= 0 || len(found) == 1 {
		return f.OpenSibling(found[max(i, 0)], SameFormat)
	}
	return nil, &SiblingError{"{" + wanted.ID + "}", ErrParentByID}
}

// OpenBacking opens the backing file of one of QEMU's formats, whose name is stored at off.
func (f File) OpenBacking(off int64, length uint32, as SiblingFormat) (disk.Device, error) {
	const maxName = 4096
	if length == 0 || length > maxName {
		return nil, Damaged("a backing file's name of %d bytes", length)
	}
	name := make([]byte, length)
	if err := f.ReadFull(name, off); err != nil {
		return nil, err
	}
	return f.OpenSibling(string(name), as)
}
