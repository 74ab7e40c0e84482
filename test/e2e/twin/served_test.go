//go:build linux

package twin

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// served is an export, used as a client would use it.
type served struct{ *adapter.Export }

func (u user) caller() *adapter.Caller {
	c := &adapter.Caller{UID: volume.UID(u.uid), GID: volume.GID(u.gid), Unstable: true}
	for _, gid := range u.groups {
		c.Groups = append(c.Groups, volume.GID(gid))
	}
	return c
}

func (s served) find(c *adapter.Caller, p string) (adapter.Node, error) {
	n, err := s.Root()
	for name := range strings.SplitSeq(p, "/") {
		if err == nil {
			n, err = n.Lookup(c, name)
		}
	}
	return n, err
}

func (s served) do(o operation) (string, error) {
	c := o.by.caller()
	if slices.Contains([]verb{create, mkdir, mkfifo, symlink, unlink, rmdir, rename}, o.verb) {
		dir, err := s.find(c, path.Dir(o.path))
		if err != nil {
			return "", err
		}
		return "", s.changeName(c, dir, o)
	}
	n, err := s.find(c, o.path)
	if err != nil {
		return "", err
	}
	// The server cannot see an open, so it trusts an owner, and a reader who may execute, to have asked first.
	needs := map[verb]adapter.Permission{write: adapter.MayWrite, truncate: adapter.MayWrite, read: adapter.MayRead}[o.verb]
	has := n.Permissions(c)
	if trusted := n.Attr.UID == c.UID || o.verb == read && has.Has(adapter.MayExecute); trusted && !has.Has(needs) {
		return "", volume.ErrAccess
	}
	return s.use(c, n, o)
}

func (s served) changeName(c *adapter.Caller, dir adapter.Node, o operation) (err error) {
	switch name := path.Base(o.path); o.verb {
	case unlink:
		_, err = dir.Remove(c, name)
	case rmdir:
		_, err = dir.RemoveDir(c, name)
	case rename:
		// Linux walks to the end of the first path before it starts on the second.
		_, err = dir.Lookup(c, ".")
		to, toErr := s.find(c, path.Dir(o.toPath))
		if err = cmp.Or(err, toErr); err == nil {
			_, _, err = dir.Rename(c, name, to, path.Base(o.toPath))
		}
	default:
		types := map[verb]volume.Type{create: volume.Regular, mkdir: volume.Directory, mkfifo: volume.FIFO, symlink: volume.Symlink}
		creation := adapter.Creation{Type: types[o.verb], Settings: volume.Settings{Mode: new(volume.Mode(o.mode))}, Umask: volume.Mode(o.umask)}
		if o.verb == symlink {
			creation.Target = "nowhere"
		}
		_, _, err = dir.Create(c, name, creation)
	}
	return err
}

func (s served) use(c *adapter.Caller, n adapter.Node, o operation) (result string, err error) {
	switch o.verb {
	case link:
		var to adapter.Node
		if to, err = s.find(c, path.Dir(o.toPath)); err == nil {
			_, _, err = n.Link(c, to, path.Base(o.toPath))
		}
	case write:
		_, err = n.Write(c, []byte(written), o.size, adapter.Unstable)
	case read:
		var count int
		buffer := make([]byte, 4096)
		count, _, err = n.Read(c, buffer, 0)
		result = string(buffer[:count])
	case list:
		var names []string
		names, err = entriesOf(c, n)
		result = fmt.Sprint(len(names))
	case access:
		if !n.Permissions(c).Has(adapter.Permission(o.mode)) {
			err = volume.ErrAccess
		}
	case setXattr:
		_, err = n.SetXattr(c, o.name, o.value, adapter.XattrFlags(o.flags))
	case removeXattr:
		_, err = n.RemoveXattr(c, o.name)
	case getXattr:
		var value []byte
		value, err = n.Xattr(c, o.name)
		result = fmt.Sprintf("%x", value)
	case listXattrs:
		var names []string
		names, err = n.ListXattrs(c)
		result = strings.Join(slices.Sorted(slices.Values(names)), ",")
	default:
		_, err = n.SetAttr(c, o.settings(), nil)
	}
	return result, err
}

func (o operation) settings() (s volume.Settings) {
	switch {
	case o.verb == chmod:
		s.Mode = new(volume.Mode(o.mode))
	case o.verb == truncate:
		s.Size = &o.size
	case o.verb == touch && o.size == 0:
		s.Accessed, s.Modified = new(time.Time), new(time.Time)
	case o.verb == touch:
		s.Accessed, s.Modified = new(time.Unix(o.size, 0)), new(time.Unix(o.size, 0))
	}
	if o.verb == chown && o.uid != unchanged {
		s.UID = new(volume.UID(o.uid))
	}
	if o.verb == chown && o.gid != unchanged {
		s.GID = new(volume.GID(o.gid))
	}
	return s
}

func entriesOf(c *adapter.Caller, dir adapter.Node) (names []string, err error) {
	err = dir.List(c, 0, volume.NamesOnly, func(e *adapter.Entry) bool {
		if e.Name != "." && e.Name != ".." {
			names = append(names, e.Name)
		}
		return true
	})
	return names, err
}

func (s served) names(dir string) ([]string, error) {
	n, err := s.find(root.caller(), dir)
	if err != nil {
		return nil, err
	}
	return entriesOf(root.caller(), n)
}

func (s served) describe(p string) (facts, error) {
	n, err := s.find(root.caller(), p)
	if err != nil {
		return facts{}, err
	}
	a := n.Attr
	kinds := map[volume.Type]kind{volume.Directory: directory, volume.Regular: regular, volume.FIFO: fifo, volume.Symlink: symbolic}
	f := facts{Kind: kinds[a.Type], Mode: octal(a.Mode), UID: uint32(a.UID), GID: uint32(a.GID), Links: a.Links, Xattrs: map[string]string{}}
	if f.Kind == regular {
		f.Size = a.Size
	}
	names, err := n.ListXattrs(root.caller())
	for i := 0; i < len(names) && err == nil; i++ {
		var value []byte
		value, err = n.Xattr(root.caller(), names[i])
		f.Xattrs[names[i]] = fmt.Sprintf("%x", value)
	}
	return f, err
}
