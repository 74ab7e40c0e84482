package ntfs

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// reparseTag says who handles a reparse point (MS-FSCC 2.1.2.1).
type reparseTag uint32

const (
	tagMountPoint  reparseTag = 0xA0000003
	tagSymlink     reparseTag = 0xA000000C
	tagDedup       reparseTag = 0x80000013
	tagWOF         reparseTag = 0x80000017
	tagCloud       reparseTag = 0x9000001A
	tagAppExecLink reparseTag = 0x8000001B
	tagLXSymlink   reparseTag = 0xA000001D
	tagUnixSocket  reparseTag = 0x80000023
	tagLXFIFO      reparseTag = 0x80000024
	tagLXChar      reparseTag = 0x80000025
	tagLXBlock     reparseTag = 0x80000026
	// cloudVariants are the bits in which the sixteen cloud tags differ.
	cloudVariants reparseTag = 0x0000F000
)

const (
	maxReparseSize = 16 << 10
	maxEASize      = 128 << 10
)

type reparseHeader struct {
	Tag    reparseTag
	Length uint16
	_      uint16
}

// linkNames starts the data of a symbolic link or a junction (MS-FSCC 2.1.2.4 and 2.1.2.5). The name for
// printing may be empty, so only the substitute is used.
type linkNames struct {
	SubstituteOffset, SubstituteLength uint16
	_, _                               uint16
}

// applyReparsePoint makes a file what its reparse point says.
func (v *ntfsVolume) applyReparsePoint(f *file, p *parts) error {
	value, err := v.readValue(p.number, p.reparse, maxReparseSize)
	if err != nil {
		return err
	}
	var header reparseHeader
	headerSize, err := binary.Decode(value, le, &header)
	if err != nil || int(header.Length) > len(value)-headerSize {
		return p.number.damaged("its reparse point is cut short")
	}
	data := value[headerSize:][:header.Length]
	switch header.Tag {
	case tagSymlink, tagMountPoint, tagAppExecLink:
		target, err := v.translateTarget(windowsTarget(header.Tag, data), f.parent)
		if err != nil {
			return err
		}
		return f.becomeLink(target)
	case tagLXSymlink:
		return applyWSLLink(f, p, data)
	}
	// Other filters leave a directory's index in use.
	if f.attr.Type == volume.Directory {
		return nil
	}
	switch header.Tag {
	case tagUnixSocket:
		f.becomeSpecial(volume.Socket)
	case tagLXFIFO:
		f.becomeSpecial(volume.FIFO)
	case tagLXChar:
		return v.applyWSLDevice(f, p, volume.CharDevice)
	case tagLXBlock:
		return v.applyWSLDevice(f, p, volume.BlockDevice)
	default:
		f.err = applyFilter(f, p, header.Tag, data)
	}
	return nil
}

// applyFilter finds the contents of a regular file that a filter driver provides, or says why it cannot.
func applyFilter(f *file, p *parts, tag reparseTag, data []byte) (err error) {
	switch {
	case tag == tagWOF:
		var header wofReparse
		if _, err := binary.Decode(data, le, &header); err != nil {
			return p.number.damaged("its reparse point is cut short")
		}
		if p.wof != nil {
			f.attr.Used = p.wof.used()
		}
		f.contents, err = openWOF(header, p.wofStream, f.attr.Size)
		return err
	case tag == tagDedup:
		return unsupported(p.number, "a deduplicated file")
	case tag&^cloudVariants == tagCloud:
		// What has not been fetched is a hole, and cannot be told from one of the file's own.
		isAbsent := p.standard.attributes()&(fileOffline|fileRecallOnDataAccess) != 0
		err = eachExtent(p.dataStream, 0, f.attr.Size, func(e volume.Extent) bool {
			isAbsent = isAbsent || e.Kind == volume.Hole
			return !isAbsent
		})
		if isAbsent {
			return unsupported(p.number, "a file whose contents are in the cloud")
		}
		return err
	}
	return unsupported(p.number, fmt.Sprintf("a file with the reparse tag %#08x", uint32(tag)))
}

// windowsTarget is empty if the data is malformed.
func windowsTarget(tag reparseTag, data []byte) string {
	const versionSize, flagsSize = 4, 4
	if tag == tagAppExecLink {
		// The package, the application and then the program, each ended by a zero.
		if texts := strings.Split(utf16Text(data[min(versionSize, len(data)):]).String(), "\x00"); len(texts) > 3 {
			return texts[2]
		}
		return ""
	}
	var names linkNames
	start, err := binary.Decode(data, le, &names)
	if start += int(names.SubstituteOffset); tag == tagSymlink {
		start += flagsSize
	}
	if err != nil || start+int(names.SubstituteLength) > len(data) {
		return ""
	}
	return strings.TrimRight(utf16Text(data[start:][:names.SubstituteLength]).String(), "\x00")
}

func (f *file) becomeSpecial(kind volume.Type) {
	f.attr.Type, f.attr.Size, f.contents = kind, 0, nil
}

func (f *file) becomeLink(target string) error {
	if target == "" || strings.Contains(target, "\x00") {
		return recordNumber(f.attr.Ref.ID).damaged("its link has no sound target")
	}
	f.becomeSpecial(volume.Symlink)
	f.target, f.attr.Size, f.attr.Mode = target, int64(len(target)), writableMode
	return nil
}

// applyWSLLink reads a target in UTF-8. It follows the version, except that version 1 keeps it as the file's data.
func applyWSLLink(f *file, p *parts, data []byte) (err error) {
	const versionSize = 4
	var target []byte
	if len(data) > versionSize {
		target = data[versionSize:]
	} else if target, err = p.dataStream.readAll(maxReparseSize); err != nil {
		return err
	}
	return f.becomeLink(string(target))
}

// applyWSLDevice takes the device's number from an extended attribute.
func (v *ntfsVolume) applyWSLDevice(f *file, p *parts, kind volume.Type) (err error) {
	const name, valueSize = "$LXDEV\x00", 8
	var e eaEntry
	if p.ea != nil {
		if e, err = v.readValue(p.number, p.ea, maxEASize); err != nil {
			return err
		}
	}
	for len(e) >= eaEntrySize+len(name)+valueSize {
		if e.nameLength() == len(name)-1 && e.valueLength() == valueSize && hasMagic(e[eaEntrySize:], name) {
			f.becomeSpecial(kind)
			_, err = binary.Decode(e[eaEntrySize+len(name):], le, &f.attr.Device)
			return err
		} else if e.next() == 0 {
			break
		}
		e = e[min(e.next(), uint32(len(e))):]
	}
	return p.number.damaged("it is a device without a number")
}
