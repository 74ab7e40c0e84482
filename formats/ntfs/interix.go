package ntfs

import (
	"github.com/imgnfs/imgnfs/volume"
)

// Interix keeps links and devices as system files that start with one of these. So does ntfs-3g, by default.
const (
	interixLink  = "IntxLNK\x01"
	interixChar  = "IntxCHR\x00"
	interixBlock = "IntxBLK\x00"

	interixMagicSize  = len(interixLink)
	interixDeviceSize = interixMagicSize + 16
	maxInterixSize    = int64(interixMagicSize + 2*4096)
)

func (s *summary) mayBeInterix() bool {
	return s.standard.attributes()&fileSystem != 0 && !s.base.isDirectory() && s.data.size() <= maxInterixSize
}

func applyInterix(f *file, p *parts) error {
	// A FIFO is only an empty system file, and a socket one of a byte. Windows has such files of its own, but
	// hides them, and keeps their security descriptors elsewhere.
	if f.attr.Size <= 1 {
		if p.hasDescriptor && p.name.namespace() == posixNamespace && p.standard.attributes()&fileHidden == 0 {
			f.becomeSpecial([...]volume.Type{volume.FIFO, volume.Socket}[f.attr.Size])
		}
		return nil
	}
	data, err := p.dataStream.readAll(maxInterixSize)
	switch {
	case err != nil:
		return err
	case hasMagic(data, interixLink):
		return f.becomeLink(utf16Text(data[interixMagicSize:]).String())
	case len(data) == interixDeviceSize && hasMagic(data, interixChar):
		f.becomeSpecial(volume.CharDevice)
	case len(data) == interixDeviceSize && hasMagic(data, interixBlock):
		f.becomeSpecial(volume.BlockDevice)
	default:
		return nil
	}
	f.attr.Device = volume.Device{Major: le.Uint32(data[interixMagicSize:]), Minor: le.Uint32(data[interixMagicSize+8:])}
	return nil
}
