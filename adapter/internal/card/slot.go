package card

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/blockdev"
)

// mediaState is what the host can tell of a card without reading it. Any swap that the host notices
// changes it.
type mediaState struct {
	// sequence is Linux's count of media changes, where the kernel has one.
	sequence uint64
	// backing is the inode and offset of a loop device's file.
	backing [2]uint64
	size    int64
	// detaching is set for a loop device that goes as soon as nobody has it open.
	detaching      bool
	writeProtected bool
}

// Slot is a path at which cards come and go, such as a reader's device. It is for one goroutine.
type Slot struct {
	Path string

	// What the last Open found, unless the slot has been seen empty since.
	node fs.FileInfo
	last mediaState
}

// peek takes no lock and opens only for reading, so it is in no other program's way.
func (s *Slot) peek() (fs.FileInfo, mediaState, error) {
	found, err := blockdev.Open(s.Path)
	if err != nil {
		if !isInconclusive(err) {
			s.node = nil
		}
		return nil, mediaState{}, err
	}
	defer found.File.Close()
	node, _ := found.File.Stat()
	now, err := mediaStateOf(found)
	if now.detaching && s.node != nil && !s.last.detaching && now.sequence == s.last.sequence {
		// Taking it again would keep 'losetup -d' from ever finishing.
		err = &fs.PathError{Op: "open", Path: s.Path, Err: disk.ErrEmpty}
	}
	return node, now, err
}

// isInconclusive holds for a failure to look. Taking that for a swap would take back an ejected card, which
// is perhaps being flashed.
func isInconclusive(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.EBUSY)
}

// HasCard reports whether there is a card.
func (s *Slot) HasCard() bool {
	_, _, err := s.peek()
	return err == nil
}

// Changed reports whether the card that the last Open found has left, or another has come.
func (s *Slot) Changed() bool {
	node, now, err := s.peek()
	if isInconclusive(err) {
		return false
	}
	return err != nil || s.node == nil || !os.SameFile(node, s.node) || now != s.last
}

// Open takes the card that is in the slot, with the locks of [disk.Open] or [disk.OpenWritable]. It
// fails with [disk.ErrEmpty] if there is none. A write-protected card is opened for reading.
func (s *Slot) Open(writable bool) (*Card, error) {
	node, now, err := s.peek()
	if err != nil {
		return nil, err
	}
	s.node, s.last = node, now
	open := disk.Open
	if writable = writable && !now.writeProtected; writable {
		open = disk.OpenWritable
	}
	file, err := open(s.Path)
	if err != nil {
		return nil, err
	}
	card := &Card{file: file, path: s.Path, node: node, mediaState: now, removed: make(chan struct{})}
	if card.direct, err = openDirect(card, writable); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	if err := card.Watch(0); err != nil {
		return nil, errors.Join(&fs.PathError{Op: "open", Path: s.Path, Err: err}, card.Close())
	}
	return card, nil
}
