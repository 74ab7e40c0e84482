//go:build unix

package filewatch

import "golang.org/x/sys/unix"

// StampAt is that of the file which a path leads to. It is zero if there is none.
func StampAt(path string) Stamp {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return Stamp{}
	}
	return stampOf(&stat)
}

func (w *Watch) stamp() (Stamp, error) {
	var stat unix.Stat_t
	err := unix.Fstat(int(w.fd), &stat)
	return stampOf(&stat), err
}

//nolint:unconvert // The widths differ between systems.
func stampOf(s *unix.Stat_t) Stamp {
	return Stamp{s.Size, s.Mtim.Nano(), s.Ctim.Nano(), inodeFields{uint64(s.Ino), uint64(s.Nlink), uint32(s.Mode), s.Uid, s.Gid}}
}
