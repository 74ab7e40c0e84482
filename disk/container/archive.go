package container

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// maxTrials is how many members are opened in order to see which others they stand on.
const maxTrials = 32

// archive is a tar, whose members are read in place.
type archive struct {
	// outer is what the user named, and within is the member of it, if any, that is this archive.
	outer  input
	within string
	// files are by their clean names. Of two with one name, the later counts.
	files map[string]disk.Device
}

// member is the [input] of a file in an archive. Its folder is its own folder in there.
type member struct {
	derived
	disk.Device
	archive *archive
	path    string
}

func (a *archive) open(name string) (*member, error) {
	name = path.Clean(name)
	file, found := a.files[name]
	if !found {
		return nil, fs.ErrNotExist
	}
	m := &member{derived{outer: a.outer, ownName: fmt.Sprintf("%s/%s/%s", a.outer.name(), a.within, name)}, file, a, name}
	if a.outer.stamp() != "" {
		m.ownStamp = fmt.Sprintf("%s%q %q;", a.outer.stamp(), a.within, name)
	}
	return m, nil
}

func (m *member) openSibling(name string) (input, error) {
	if name = path.Clean(name); name != path.Base(name) || name == "." || name == ".." || name == "/" {
		return nil, ErrOutsideFolder
	}
	sibling, err := m.archive.open(path.Join(path.Dir(m.path), name))
	if err != nil {
		return nil, err
	}
	return sibling, nil
}

func (m *member) siblingNames() (names []string) {
	for name := range m.archive.files {
		if path.Dir(name) == path.Dir(m.path) {
			names = append(names, path.Base(name))
		}
	}
	slices.Sort(names)
	return names
}

func (m *member) NextData(off int64) int64 { return sparse.NextData(m.Device, off) }

func (m *member) Underlying(off, length int64) (io.ReaderAt, int64, int64) {
	return m.Device, off, length
}

// chooser tells the image among an archive's members.
func chooser(file disk.Device, wanted string) driver.Archive {
	c := driver.Archive{Device: file, Wanted: wanted, Sniff: sniff}
	for _, r := range table {
		c.Extensions = append(c.Extensions, r.Extensions...)
	}
	return c
}

func sniff(head []byte) driver.Content {
	switch format := formatOfHead(head); {
	case format == Raw:
		return driver.Unrecognised
	case format.readInPlace():
		return driver.DiskImage
	}
	return driver.OtherFormat
}

// findImage returns the member that is wanted, or else the only one that can be the image.
func (a *archive) findImage(file disk.Device, format Format, wanted string) (*member, error) {
	files, err := format.row().ListFiles(file)
	if err != nil {
		return nil, format.publicError(err)
	}
	a.files = map[string]disk.Device{}
	var members []driver.Member
	for _, f := range slices.Backward(files) {
		if name := path.Clean(f.Name); a.files[name] == nil {
			a.files[name] = f.Device
			members = append(members, driver.Member{Name: f.Name, Size: uint64(f.Size()), Open: func() (io.ReadCloser, error) {
				return io.NopCloser(io.NewSectionReader(f, 0, f.Size())), nil
			}})
		}
	}
	slices.Reverse(members)
	choice := chooser(file, wanted)
	candidates, err := choice.Candidates(members)
	if err != nil {
		return nil, format.publicError(err)
	}
	chosen, err := choice.Only(a.withoutParts(candidates))
	if err != nil {
		return nil, format.publicError(err)
	}
	return a.open(chosen.Name)
}

// withoutParts leaves out the extents, backing files and later pieces of other candidates.
func (a *archive) withoutParts(candidates []driver.Member) []driver.Member {
	if len(candidates) == 1 {
		return candidates
	}
	isPart, trials := map[string]bool{}, 0
	// A descriptor is smaller than its extents.
	for _, c := range slices.SortedStableFunc(slices.Values(candidates), func(a, b driver.Member) int { return cmp.Compare(a.Size, b.Size) }) {
		if !isPart[path.Clean(c.Name)] && trials < maxTrials {
			trials++
			for _, part := range a.partsOf(c.Name) {
				isPart[part] = true
			}
		}
	}
	return slices.DeleteFunc(candidates, func(c driver.Member) bool { return isPart[path.Clean(c.Name)] })
}

// partsOf names the other members that a member reaches, even if it then fails to open.
func (a *archive) partsOf(name string) (parts []string) {
	first, err := a.open(name)
	if err != nil {
		return nil
	}
	trial := new(Disk)
	trial.hold(first)
	if whole, format, err := trial.join(first, Detect(first)); err == nil {
		_, _ = chain{disk: trial, folder: folderOf(first)}.open(whole, format)
	}
	for _, in := range trial.inputs[1:] {
		parts = append(parts, in.(*member).path)
	}
	return parts
}

// innerChoice is for an archive within another, whose members cannot be named.
func innerChoice(err error, outer, inner Format) error {
	if _, inDoubt := errors.AsType[*MemberError](err); inDoubt {
		return &UnsupportedError{fmt.Sprintf("a %s file with no single image inside a %s file", inner, outer), outer.remedy()}
	}
	return err
}
