// Package simdisk is a computer in memory, with one disk and one state folder, whose power can be cut.
//
// It keeps only the promises of [disk.Medium] and [disk.StateFolder]. After a cut, each sector that
// was not flushed holds any one of its versions since the last flush, and any of the folder's
// unflushed changes may be missing. After a failed flush some writes never become durable, though
// they can still be read, as on Linux.
package simdisk

import (
	"errors"
	"sync"

	"github.com/imgnfs/imgnfs/disk"
)

// ErrInjected is the error of an I/O that was told to fail.
var ErrInjected = errors.New("injected I/O error")

// Kind is what an I/O does.
type Kind string

// The kinds of I/O.
const (
	Read   Kind = "read"
	Write  Kind = "write"
	Flush  Kind = "flush"
	List   Kind = "list"
	Open   Kind = "open"
	Create Kind = "create"
	Rename Kind = "rename"
	Remove Kind = "remove"
)

// The targets that are not files in the folder.
const (
	TheDisk   = "the disk"
	TheFolder = "the folder"
)

// IO describes one call.
type IO struct {
	Kind Kind
	// Target is [TheDisk], [TheFolder] or a file's name.
	Target string
	disk.Range
}

// Changes reports whether the call does more than look.
func (io IO) Changes() bool { return io.Kind != Read && io.Kind != List && io.Kind != Open }

// Verdict is what becomes of an I/O.
type Verdict int

// The verdicts.
const (
	Proceed Verdict = iota
	// Fail returns [ErrInjected], after doing the first half of a write.
	Fail
	// Ignore makes a flush succeed without doing anything.
	Ignore
)

// Hook is called before each I/O, by its caller and one at a time. Now describes that moment.
type Hook func(io IO, now func() *Moment) Verdict

// Machine is safe for concurrent use.
type Machine struct {
	mu     sync.Mutex // guards all below, and all files
	hook   Hook
	disk   *file
	names  map[string]*file
	synced map[string]*file
	// unsynced leads from synced to names.
	unsynced []nameChange
}

// New returns a machine with an empty folder.
func New(image Image) *Machine {
	return &Machine{disk: newFile(image), names: map[string]*file{}}
}

// SetHook replaces the hook, which may be nil.
func (m *Machine) SetHook(hook Hook) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hook = hook
}

// Disk returns the machine's disk.
func (m *Machine) Disk() disk.Medium { return &handle{machine: m, file: m.disk, name: TheDisk} }

// Folder returns the machine's state folder.
func (m *Machine) Folder() disk.StateFolder { return folder{m} }

// Image returns what can be read from the disk.
func (m *Machine) Image() Image {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.disk.current.clone()
}

// Now returns the present moment.
func (m *Machine) Now() *Moment {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.now()
}

// WithImage returns a copy of the machine that has another disk in it.
func (m *Machine) WithImage(image Image) *Machine {
	other := m.Now().Kill()
	other.disk = newFile(image)
	return other
}

func (m *Machine) ask(io IO) Verdict {
	if m.hook == nil {
		return Proceed
	}
	return m.hook(io, m.now)
}

// do runs an I/O that is done whole or not at all.
func (m *Machine) do(io IO, action func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch m.ask(io) {
	case Fail:
		return ErrInjected
	case Ignore:
		return nil
	default:
		return action()
	}
}
