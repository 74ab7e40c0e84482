package nfsclient

import (
	"math"
	"time"

	nfs "github.com/willscott/go-nfs"
)

// Settings is sattr or sattr3. A nil field is left alone.
type Settings struct {
	Mode, UID, GID *uint32
	Size           *uint64
	// Accessed and Modified may point to the zero time, which asks for the server's.
	Accessed, Modified *time.Time
}

// Change is wcc_data. Before has only the size and two times, and version 2 has no Before.
type Change struct{ Before, After Attr }

// Made is a new node, and how its directory changed.
type Made struct {
	Handle Handle
	Attr   Attr
	Dir    Change
}

func putOptional[T uint32 | uint64](m *message, value *T, put func(T)) {
	if m.v3 {
		m.Bool(value != nil)
	}
	if value != nil {
		put(*value)
	} else if !m.v3 {
		m.Uint32(math.MaxUint32)
	}
}

func (m *message) putSettings(s Settings) {
	for _, field := range []*uint32{s.Mode, s.UID, s.GID} {
		putOptional(m, field, func(value uint32) { m.Uint32(value) })
	}
	putOptional(m, s.Size, m.putWide)
	m.putTimeSetting(s.Accessed)
	m.putTimeSetting(s.Modified)
}

func (m *message) putTimeSetting(t *time.Time) {
	const dontChange, serverTime, clientTime = 0, 1, 2
	switch {
	case m.v3 && t == nil:
		m.Uint32(dontChange)
	case m.v3 && t.IsZero():
		m.Uint32(serverTime)
	case m.v3:
		m.Uint32(clientTime, uint32(t.Unix()), uint32(t.Nanosecond()))
	case t == nil:
		m.Uint32(math.MaxUint32, math.MaxUint32)
	case t.IsZero():
		m.Uint32(0, 1_000_000) // Sun's convention
	default:
		m.Uint32(uint32(t.Unix()), uint32(t.Nanosecond()/1000))
	}
}

func (m *message) change() (c Change) {
	if m.v3 && m.in.Bool() {
		c.Before = Attr{Size: m.wide(), Modified: m.time(), Changed: m.time()}
	}
	c.After = m.postOpAttr()
	return c
}

// fileChange is for the procedures that return the file's attributes in version 2.
func (m *message) fileChange() Change {
	if m.v3 {
		return m.change()
	}
	return Change{After: m.resultAttr()}
}

// SetAttr calls SETATTR. In version 3, a guard that is not nil must equal the file's ctime.
func (c *Client) SetAttr(handle Handle, settings Settings, guard *time.Time) (change Change, err error) {
	m := c.on(handle)
	if m.putSettings(settings); m.v3 {
		if m.Bool(guard != nil); guard != nil {
			m.Uint32(uint32(guard.Unix()), uint32(guard.Nanosecond()))
		}
	}
	err = c.call(nfs.NFSProcedureSetAttr, m, func() { change = m.fileChange() })
	return change, err
}

// Stability is stable_how.
type Stability uint32

// The values of stable_how.
const (
	Unstable Stability = iota
	DataSync
	FileSync
)

// Written is the result of WRITE or COMMIT.
type Written struct {
	Change
	Count     uint32
	Committed Stability
	Verifier  uint64
}

// Write calls WRITE.
func (c *Client) Write(file Handle, offset uint64, data []byte, stability Stability) (w Written, err error) {
	m := c.on(file)
	if m.v3 {
		m.Uint64(offset)
		m.Uint32(uint32(len(data)), uint32(stability))
	} else {
		m.Uint32(0, uint32(offset), 0)
	}
	m.Opaque(data)
	err = c.call(nfs.NFSProcedureWrite, m, func() {
		if w.Change = m.fileChange(); m.ok && m.v3 {
			w.Count, w.Committed, w.Verifier = m.in.Uint32(), Stability(m.in.Uint32()), m.wide()
		} else if m.ok {
			w.Count, w.Committed = uint32(len(data)), FileSync
		}
	})
	return w, err
}

// Commit calls COMMIT for a whole file.
func (c *Client) Commit(file Handle) (w Written, err error) {
	m := c.on(file)
	m.Uint32(0, 0, 0)
	err = c.call(nfs.NFSProcedureCommit, m, func() {
		if w.Change = m.change(); m.ok {
			w.Verifier = m.wide()
		}
	})
	return w, err
}

func (c *Client) in(dir Handle, name string) *message {
	m := c.on(dir)
	m.String(name)
	return m
}

func (c *Client) make(procedure nfs.NFSProcedure, m *message) (made Made, err error) {
	err = c.call(procedure, m, func() {
		if m.ok && (m.v3 || procedure != nfs.NFSProcedureSymlink) {
			if !m.v3 || m.in.Bool() {
				made.Handle = m.handle()
			}
			made.Attr = m.resultAttr()
		}
		made.Dir = m.change()
	})
	return made, err
}

// CreateMode is createmode3, but for EXCLUSIVE.
type CreateMode uint32

// The modes. Version 2 has only the first.
const (
	Unchecked CreateMode = iota
	Guarded
	exclusive
)

// Create calls CREATE.
func (c *Client) Create(dir Handle, name string, mode CreateMode, settings Settings) (Made, error) {
	m := c.in(dir, name)
	if m.v3 {
		m.Uint32(uint32(mode))
	}
	m.putSettings(settings)
	return c.make(nfs.NFSProcedureCreate, m)
}

// CreateExclusive calls version 3's CREATE with a verifier.
func (c *Client) CreateExclusive(dir Handle, name string, verifier uint64) (Made, error) {
	m := c.in(dir, name)
	m.Uint32(uint32(exclusive))
	m.Uint64(verifier)
	return c.make(nfs.NFSProcedureCreate, m)
}

// Mkdir calls MKDIR.
func (c *Client) Mkdir(dir Handle, name string, settings Settings) (Made, error) {
	m := c.in(dir, name)
	m.putSettings(settings)
	return c.make(nfs.NFSProcedureMkDir, m)
}

// Symlink calls SYMLINK. Version 2 returns no handle.
func (c *Client) Symlink(dir Handle, name, target string) (Made, error) {
	m := c.in(dir, name)
	if m.v3 {
		m.putSettings(Settings{})
	}
	if m.String(target); !m.v3 {
		m.putSettings(Settings{})
	}
	return c.make(nfs.NFSProcedureSymlink, m)
}

// Mknod calls MKNOD.
func (c *Client) Mknod(dir Handle, name string, kind nfs.FileType, settings Settings, major, minor uint32) (Made, error) {
	m := c.in(dir, name)
	m.Uint32(uint32(kind))
	switch kind {
	case nfs.FileTypeBlock, nfs.FileTypeCharacter:
		m.putSettings(settings)
		m.Uint32(major, minor)
	case nfs.FileTypeSocket, nfs.FileTypeFIFO:
		m.putSettings(settings)
	}
	return c.make(nfs.NFSProcedureMkNod, m)
}

// Remove calls REMOVE.
func (c *Client) Remove(dir Handle, name string) (Change, error) {
	return c.unlink(nfs.NFSProcedureRemove, c.in(dir, name))
}

// Rmdir calls RMDIR.
func (c *Client) Rmdir(dir Handle, name string) (Change, error) {
	return c.unlink(nfs.NFSProcedureRmDir, c.in(dir, name))
}

func (c *Client) unlink(procedure nfs.NFSProcedure, m *message) (dir Change, err error) {
	err = c.call(procedure, m, func() { dir = m.change() })
	return dir, err
}

// Rename calls RENAME.
func (c *Client) Rename(fromDir Handle, fromName string, toDir Handle, toName string) (from, to Change, err error) {
	m := c.in(fromDir, fromName)
	m.putHandle(toDir)
	m.String(toName)
	err = c.call(nfs.NFSProcedureRename, m, func() { from, to = m.change(), m.change() })
	return from, to, err
}

// Link calls LINK.
func (c *Client) Link(file, dir Handle, name string) (made Made, err error) {
	m := c.on(file)
	m.putHandle(dir)
	m.String(name)
	err = c.call(nfs.NFSProcedureLink, m, func() { made = Made{file, m.postOpAttr(), m.change()} })
	return made, err
}
