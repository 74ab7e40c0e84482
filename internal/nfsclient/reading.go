package nfsclient

import (
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

// MountVersion is the version of MOUNT that goes with a version of NFS.
func MountVersion(version rpc.Version) rpc.Version {
	if version == 3 {
		return 3
	}
	return 1
}

// Mount calls MNT.
func (c *Client) Mount(path string) (handle Handle, err error) {
	m := &message{v3: c.Version == 3}
	m.String(path)
	err = c.exchange(rpc.Mount, MountVersion(c.Version), uint32(nfs.MountProcMount), m, func() {
		if m.ok {
			handle = m.handle()
		}
		if m.ok && m.v3 {
			m.in.Fixed(4 * int(m.in.AtMost(16))) // flavours
		}
	})
	return handle, err
}

// Unmount calls UMNT.
func (c *Client) Unmount(path string) error {
	var m message
	m.String(path)
	_, err := c.caller().Call(rpc.Mount, MountVersion(c.Version), uint32(nfs.MountProcUmnt), m.Bytes())
	return err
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
	// Verifier is the cookie verifier of version 3.
	Verifier uint64
	// Size is the length of the results after the status.
	Size int
}

// ReadDir calls READDIR.
func (c *Client) ReadDir(dir Handle, cookie uint64, count uint32) (Page, error) {
	return c.list(nfs.NFSProcedureReadDir, dir, cookie, 0, count)
}

// ReadDirAfter calls READDIR for what follows a page. An empty page starts the listing.
func (c *Client) ReadDirAfter(dir Handle, page Page, count uint32) (Page, error) {
	var cookie uint64
	if len(page.Entries) > 0 {
		cookie = page.Entries[len(page.Entries)-1].Cookie
	}
	return c.list(nfs.NFSProcedureReadDir, dir, cookie, page.Verifier, count)
}

// ReadDirPlus calls READDIRPLUS.
func (c *Client) ReadDirPlus(dir Handle, cookie uint64, dirCount, maxCount uint32) (Page, error) {
	return c.list(nfs.NFSProcedureReadDirPlus, dir, cookie, 0, dirCount, maxCount)
}

func (c *Client) list(procedure nfs.NFSProcedure, dir Handle, cookie, verifier uint64, counts ...uint32) (page Page, err error) {
	m := c.on(dir)
	if m.putWide(cookie); m.v3 {
		m.Uint64(verifier)
	}
	m.Uint32(counts...)
	err = c.call(procedure, m, func() {
		page.Size = len(m.in.Rest())
		if m.postOpAttr(); !m.ok {
			return
		}
		if m.v3 {
			page.Verifier = m.in.Uint64()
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

// MaxTransfer calls FSINFO, for the most that both READ and WRITE can move.
func (c *Client) MaxTransfer(handle Handle) (uint32, error) {
	l, err := c.fsInfo(handle)
	return min(l.MaxRead, l.MaxWrite), err
}

func (c *Client) fsInfo(handle Handle) (l Limits, err error) {
	m := c.on(handle)
	err = c.call(nfs.NFSProcedureFSInfo, m, func() {
		if m.postOpAttr(); m.ok {
			l.MaxRead, _, l.MaxWrite, _ = m.in.Uint32(), m.in.Fixed(8), m.in.Uint32(), m.in.Fixed(12)
			l.MaxFileSize, _, l.Properties = m.wide(), m.time(), m.in.Uint32()
		}
	})
	return l, err
}

// Limits calls FSINFO and PATHCONF.
func (c *Client) Limits(handle Handle) (l Limits, err error) {
	if l, err = c.fsInfo(handle); err != nil {
		return l, err
	}
	m := c.on(handle)
	err = c.call(nfs.NFSProcedurePathConf, m, func() {
		if m.postOpAttr(); m.ok {
			l.MaxLinks, l.MaxName, _, _ = m.in.Uint32(), m.in.Uint32(), m.in.Bool(), m.in.Bool()
			l.CaseInsensitive, l.CasePreserving = m.in.Bool(), m.in.Bool()
		}
	})
	return l, err
}
