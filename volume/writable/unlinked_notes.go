package writable

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// The note of an unlinked file is a stored format, described in docs/internals/stored-formats.md.
const (
	unlinkedNote    = 'u'
	unlinkedVersion = 1
	unlinkedKeySize = 1 + 8
	refSize         = 8 + 4
)

// unlinkedFile is a file that seems to have no name. On the disk it has a hidden one, so the volume is sound
// to any checker, and no format needs a notion of orphans.
type unlinkedFile struct {
	ref, dir volume.Ref
	name     string
}

// unlinkedFiles mirrors the notes. It goes by file id, which is all that a listing of names has.
type unlinkedFiles map[volume.FileID]unlinkedFile

func loadUnlinked(region *disk.Region) unlinkedFiles {
	files := unlinkedFiles{}
	for key, value := range region.Notes() {
		if id, file, ok := decodeUnlinked(key, value); ok {
			files[id] = file
		}
	}
	return files
}

func (u unlinkedFiles) set(tx *disk.Tx, id volume.FileID, file unlinkedFile) {
	tx.SetNote(unlinkedKey(id), file.encode())
	u[id] = file
}

func (u unlinkedFiles) clear(tx *disk.Tx, id volume.FileID) {
	tx.SetNote(unlinkedKey(id), "")
	delete(u, id)
}

func unlinkedKey(id volume.FileID) string {
	return string(binary.BigEndian.AppendUint64([]byte{unlinkedNote}, uint64(id)))
}

func (f unlinkedFile) encode() string {
	value := []byte{unlinkedVersion}
	for _, ref := range []volume.Ref{f.ref, f.dir} {
		value = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(value, uint64(ref.ID)), uint32(ref.Generation))
	}
	return string(value) + f.name
}

func decodeUnlinked(key, value string) (id volume.FileID, file unlinkedFile, ok bool) {
	const dirAt, nameAt = 1 + refSize, 1 + 2*refSize
	if len(key) != unlinkedKeySize || key[0] != unlinkedNote || len(value) <= nameAt || value[0] != unlinkedVersion {
		return 0, file, false
	}
	refAt := func(at int) volume.Ref {
		raw := []byte(value[at:][:refSize])
		return volume.Ref{ID: volume.NodeID(binary.BigEndian.Uint64(raw)), Generation: volume.Generation(binary.BigEndian.Uint32(raw[8:]))}
	}
	return volume.FileID(binary.BigEndian.Uint64([]byte(key[1:]))), unlinkedFile{refAt(1), refAt(dirAt), value[nameAt:]}, true
}
