package nfsclient

import (
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

// Mount calls MNT, in the version of MOUNT that goes with the client's.
func (c *Client) Mount(path string) (handle Handle, err error) {
	m, version := &message{v3: c.Version == 3}, rpc.Version(1)
	if m.v3 {
		version = 3
	}
	m.String(path)
	err = c.exchange(rpc.Mount, version, uint32(nfs.MountProcMount), m, func() {
		if m.ok {
			handle = m.handle()
		}
		if m.ok && m.v3 {
			m.in.Fixed(4 * int(m.in.AtMost(16))) // flavours
		}
	})
	return handle, err
}

// GetAttr calls GETATTR.
func (c *Client) GetAttr(handle Handle) (attr Attr, err error) {
	m := c.on(handle)
	err = c.call(nfs.NFSProcedureGetAttr, m, func() {
		if m.ok {
			attr = m.attr()
		}
	})
	return attr, err
}

// Lookup calls LOOKUP.
func (c *Client) Lookup(dir Handle, name string) (handle Handle, attr Attr, err error) {
	m := c.on(dir)
	m.String(name)
	err = c.call(nfs.NFSProcedureLookup, m, func() {
		if m.ok {
			handle, attr = m.handle(), m.resultAttr()
		}
		m.postOpAttr()
	})
	return handle, attr, err
}

// Access calls ACCESS, asking for every right.
func (c *Client) Access(handle Handle) (rights uint32, err error) {
	m := c.on(handle)
	m.Uint32(0x3F)
	err = c.call(nfs.NFSProcedureAccess, m, func() {
		if m.postOpAttr(); m.ok {
			rights = m.in.Uint32()
		}
	})
	return rights, err
}

// ReadLink calls READLINK.
func (c *Client) ReadLink(link Handle) (target string, err error) {
	m := c.on(link)
	err = c.call(nfs.NFSProcedureReadlink, m, func() {
		if m.postOpAttr(); m.ok {
			target = m.in.String(rpc.MaxPayload)
		}
	})
	return target, err
}

// Read calls READ once.
func (c *Client) Read(file Handle, offset uint64, count uint32) (data []byte, eof bool, err error) {
	m := c.on(file)
	m.putWide(offset)
	if m.Uint32(count); !m.v3 {
		m.Uint32(0) // totalcount
	}
	err = c.call(nfs.NFSProcedureRead, m, func() {
		switch attr := m.resultAttr(); {
		case m.ok && m.v3:
			count, eof = m.in.Uint32(), m.in.Bool()
			if data = m.in.Opaque(rpc.MaxPayload); len(data) != int(count) {
				m.in.Fail()
			}
		case m.ok:
			data = m.in.Opaque(rpc.MaxPayload)
			eof = offset+uint64(len(data)) >= attr.Size
		}
	})
	return data, eof, err
}

// Entry is a name in a directory. Only READDIRPLUS gives Attr and Handle.
type Entry struct {
	Name           string
	FileID, Cookie uint64
	Attr           Attr
	Handle         Handle
}

// Page is one reply's part of a directory.
type Page struct {
	Entries []Entry
	EOF     bool
	// Size is the length of the results after the status.
	Size int
}

// ReadDir calls READDIR.
func (c *Client) ReadDir(dir Handle, cookie uint64, count uint32) (Page, error) {
	return c.list(nfs.NFSProcedureReadDir, dir, cookie, count)
}

// ReadDirPlus calls READDIRPLUS.
func (c *Client) ReadDirPlus(dir Handle, cookie uint64, dirCount, maxCount uint32) (Page, error) {
	return c.list(nfs.NFSProcedureReadDirPlus, dir, cookie, dirCount, maxCount)
}

func (c *Client) list(procedure nfs.NFSProcedure, dir Handle, cookie uint64, counts ...uint32) (page Page, err error) {
	m := c.on(dir)
	if m.putWide(cookie); m.v3 {
		m.Uint64(0) // verifier
	}
	m.Uint32(counts...)
	err = c.call(procedure, m, func() {
		page.Size = len(m.in.Rest())
		if m.postOpAttr(); !m.ok {
			return
		}
		if m.v3 {
			m.in.Uint64() // verifier
		}
		for m.in.Bool() {
			e := Entry{FileID: m.wide(), Name: m.in.String(rpc.MaxPayload), Cookie: m.wide()}
			if procedure == nfs.NFSProcedureReadDirPlus {
				if e.Attr = m.postOpAttr(); m.in.Bool() {
					e.Handle = m.handle()
				}
			}
			page.Entries = append(page.Entries, e)
		}
		page.EOF = m.in.Bool()
	})
	return page, err
}

// Space is a file system's size, in bytes.
type Space struct{ Total, Free, Available uint64 }

// Space calls STATFS or FSSTAT.
func (c *Client) Space(handle Handle) (space Space, err error) {
	m := c.on(handle)
	err = c.call(nfs.NFSProcedureFSStat, m, func() {
		switch m.postOpAttr(); {
		case m.ok && m.v3:
			space = Space{m.wide(), m.wide(), m.wide()}
			m.in.Fixed(3*8 + 4) // counts of files, and invarsec
		case m.ok:
			_, block := m.wide(), m.wide()
			space = Space{block * m.wide(), block * m.wide(), block * m.wide()}
		}
	})
	return space, err
}

// Limits is the result of FSINFO and PATHCONF.
type Limits struct {
	MaxRead, MaxWrite, Properties, MaxLinks, MaxName uint32
	MaxFileSize                                      uint64
	CaseInsensitive, CasePreserving                  bool
}

// Limits calls FSINFO and PATHCONF.
func (c *Client) Limits(handle Handle) (l Limits, err error) {
	m := c.on(handle)
	err = c.call(nfs.NFSProcedureFSInfo, m, func() {
		if m.postOpAttr(); m.ok {
			l.MaxRead, _, l.MaxWrite, _ = m.in.Uint32(), m.in.Fixed(8), m.in.Uint32(), m.in.Fixed(12)
			l.MaxFileSize, _, l.Properties = m.wide(), m.time(), m.in.Uint32()
		}
	})
	if err != nil {
		return l, err
	}
	err = c.call(nfs.NFSProcedurePathConf, m, func() {
		if m.postOpAttr(); m.ok {
			l.MaxLinks, l.MaxName, _, _ = m.in.Uint32(), m.in.Uint32(), m.in.Bool(), m.in.Bool()
			l.CaseInsensitive, l.CasePreserving = m.in.Bool(), m.in.Bool()
		}
	})
	return l, err
}
