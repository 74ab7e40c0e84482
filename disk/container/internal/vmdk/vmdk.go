// Package vmdk reads VMware's images: a descriptor, its flat, sparse or compressed extents, and its parent.
package vmdk

import (
	"cmp"
	"encoding/binary"
	"math"
	"sort"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Driver reads VMDK in place.
var Driver = driver.Driver{
	Signatures: []driver.Signature{
		{0: magicHosted}, {0: magicESX}, {0: magicSESparse}, {0: "# Disk DescriptorFile"}, {0: byteOrderMark + "# Disk DescriptorFile"},
	},
	MatchHead:  descriptorStart.Match,
	Extensions: []string{".vmdk"},
	Open:       open,
}

// extent is sparse, flat, or with neither of the two, zero.
type extent struct {
	start, end int64
	sparse     *sparseExtent
	flat       *driver.File
	flatStart  int64
}

type image struct {
	file    driver.File
	extents []extent
	size    int64
	// files are by base name, since many extents may lie in one.
	files map[string]*driver.File
}

// describe returns a file's descriptor, which is empty in an extent of a split disk. If the file has grains of its
// own, the names in it mean nothing, for it may have been renamed.
func describe(file driver.File) (d descriptor, hasGrains bool, err error) {
	magic, err := readMagic(file)
	switch {
	case err != nil, magic == magicESX, magic == magicSESparse:
		return d, false, err
	case magic != magicHosted:
		d, err = readDescriptor(file, 0, file.Size())
		return d, false, err
	}
	var h hostedHeader
	if err = file.ReadStruct(&h, binary.LittleEndian, 0); err == nil && h.DescriptorOffset != 0 {
		inBytes := func(sectors uint64) int64 { return int64(min(sectors, math.MaxUint32)) * sectorSize }
		d, err = readDescriptor(file, inBytes(h.DescriptorOffset), inBytes(cmp.Or(h.DescriptorSize, math.MaxUint32)))
	}
	return d, h.Capacity != 0, err
}

func open(file driver.File) (disk.Device, error) {
	d, hasGrains, err := describe(file)
	switch {
	case err != nil:
		return nil, err
	case d.encrypted():
		return nil, driver.Unsupported("encryption")
	case len(d.extents) == 0 && len(d.values) == 0:
		if err := refuseSparseExtent(file); err != nil {
			return nil, err
		}
	}
	v := &image{file: file, files: map[string]*driver.File{}}
	if hasGrains && len(d.extents) <= 1 {
		err = v.addWholeFile()
	} else {
		err = v.addExtents(d)
	}
	if err != nil {
		return nil, err
	}
	parent, err := openParent(file, d)
	return &blockmap.Disk{Length: v.size, Locate: v.locate, Parent: parent}, err
}

func (v *image) addWholeFile() error {
	sparse, err := openSparse(&v.file)
	if err == nil {
		v.extents, v.size = []extent{{end: sparse.capacity, sparse: sparse}}, sparse.capacity
	}
	return err
}

func (v *image) addExtents(d descriptor) error {
	for _, line := range d.extents {
		if line.length == 0 {
			continue
		}
		e := extent{start: v.size, end: v.size + line.length}
		if err := blockmap.CheckSize(uint64(e.end), 1); err != nil {
			return err
		}
		line.path = d.decode(line.path)
		if err := v.attach(&e, line); err != nil {
			return err
		}
		v.extents, v.size = append(v.extents, e), e.end
	}
	if v.size == 0 {
		return driver.Damaged("its descriptor lists no extents")
	}
	return nil
}

func (v *image) attach(e *extent, line extentLine) (err error) {
	if line.access == "NOACCESS" && line.kind != "ZERO" {
		return driver.Unsupported("an extent that is not to be read")
	}
	switch line.kind {
	case "ZERO":
	case "FLAT", "VMFS":
		e.flatStart = line.start
		e.flat, err = v.openFile(line.path)
	case "SPARSE", "VMFSSPARSE":
		e.sparse, err = v.openSparseLine(line)
	case "SESPARSE":
		err = driver.Unsupported("seSparse extents")
	case "VMFSRDM", "VMFSRAW":
		err = driver.Unsupported("a mapped device")
	default:
		err = driver.Unsupported("extents of the type %.20s", line.kind)
	}
	return err
}

func (v *image) openFile(path string) (*driver.File, error) {
	name := driver.BaseName(path)
	if v.files[name] == nil {
		file, err := v.file.OpenExtent(path)
		if err != nil {
			return nil, err
		}
		v.files[name] = &file
	}
	return v.files[name], nil
}

func (v *image) openSparseLine(line extentLine) (*sparseExtent, error) {
	file, err := v.openFile(line.path)
	if err != nil {
		return nil, err
	}
	sparse, err := openSparse(file)
	if err == nil && sparse.capacity < line.length {
		err = driver.Damaged("an extent holds %d of %d bytes", sparse.capacity, line.length)
	}
	if err != nil {
		return nil, &driver.SiblingError{Name: line.path, Err: err}
	}
	sparse.start = v.size
	return sparse, nil
}

func (v *image) locate(off int64) (run blockmap.Run, err error) {
	e := &v.extents[sort.Search(len(v.extents), func(i int) bool { return v.extents[i].end > off })]
	switch rest := e.end - off; {
	case e.sparse != nil:
		run, err = e.sparse.locate(off - e.start)
		run.Length = min(run.Length, rest)
	case e.flat != nil:
		run = blockmap.Run{Kind: blockmap.Stored, Length: rest, File: e.flat, Offset: e.flatStart + off - e.start}
	default:
		run = blockmap.Run{Kind: blockmap.Zero, Length: rest}
	}
	return run, err
}

// openParent returns nil if there is none. VMware names the parent and its content id, which is renewed
// whenever the parent is written to. VirtualBox links by ids of its own.
func openParent(file driver.File, d descriptor) (disk.Device, error) {
	const noParent = 0xFFFF_FFFF
	hint, contentID := d.decode(d.values["parentfilenamehint"]), d.contentID("parentcid")
	link := d.link("ddb.uuid.parent", "ddb.uuid.parentmodification")
	isLinked, hasContentID := strings.Trim(link.ID, "0-") != "", contentID != noParent && contentID != 0
	switch {
	case hint != "" && (hasContentID || !isLinked):
		return file.OpenParent([]string{hint}, driver.SameFormat, func(parent driver.File) (bool, error) {
			p, _, err := describe(parent)
			return p.values["cid"] != "" && p.contentID("cid") == contentID, err
		})
	case isLinked:
		return file.OpenLinked(".vmdk", link, func(parent driver.File) (driver.Link, error) {
			p, _, err := describe(parent)
			return p.link("ddb.uuid.image", "ddb.uuid.modification"), err
		})
	case hasContentID:
		return nil, driver.Damaged("it has a parent, but does not name it")
	}
	return nil, nil
}
