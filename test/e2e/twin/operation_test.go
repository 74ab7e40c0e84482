//go:build linux

// Package twin makes the same random operations, as several users, through imgnfs and through the kernel's
// ext4 on a copy of the image, and expects the same results.
package twin

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
)

type user struct {
	uid, gid uint32
	groups   []uint32
}

var (
	root  = user{}
	users = []user{root, {1000, 1000, []uint32{50, 100}}, {1001, 100, nil}, {1002, 1002, []uint32{50}}, {3000, 3000, nil}}
	gids  = []uint32{0, 50, 100, 1000, 1002}
)

type verb string

const (
	create      verb = "create"
	mkdir       verb = "mkdir"
	mkfifo      verb = "mkfifo"
	symlink     verb = "symlink"
	link        verb = "link"
	unlink      verb = "unlink"
	rmdir       verb = "rmdir"
	rename      verb = "rename"
	chmod       verb = "chmod"
	chown       verb = "chown"
	truncate    verb = "truncate"
	write       verb = "write"
	read        verb = "read"
	list        verb = "list"
	touch       verb = "touch"
	access      verb = "access"
	setXattr    verb = "setxattr"
	getXattr    verb = "getxattr"
	listXattrs  verb = "listxattr"
	removeXattr verb = "removexattr"
)

const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"
	capability = "security.capability"

	// unchanged is an id that chown leaves alone.
	unchanged = -1
)

// operation is one system call. Each verb uses a few of the fields.
type operation struct {
	verb         verb
	by           user
	path, toPath string
	mode, umask  uint32
	uid, gid     int
	size         int64
	name         string
	value        []byte
	flags        int
}

func (o operation) String() string {
	return fmt.Sprintf("%v: %s %s %s mode %o umask %o ids %d:%d size %d flags %d %s=%.80x",
		o.by, o.verb, o.path, o.toPath, o.mode, o.umask, o.uid, o.gid, o.size, o.flags, o.name, o.value)
}

// chooser makes operations that mostly fit the tree.
type chooser struct {
	*rand.Rand
	tree tree
	// overNFS leaves out what the protocol cannot say.
	overNFS bool
}

func oneOf[T any](c *chooser, choices ...T) T { return choices[c.IntN(len(choices))] }

// pick returns a node of one of the kinds, or "" if there is none.
func (c *chooser) pick(kinds ...kind) string {
	paths := slices.DeleteFunc(c.tree.paths(), func(p string) bool { return !slices.Contains(kinds, c.tree[p].Kind) })
	if len(paths) == 0 {
		return ""
	}
	return oneOf(c, paths...)
}

func (c *chooser) newPath() string {
	return path.Join(oneOf(c, ".", c.pick(directory), c.pick(directory)), oneOf(c, "a", "b", "c", "d", "e", "f"))
}

// userFor is often the owner, without whom little would ever change.
func (c *chooser) userFor(p string) user {
	owner := slices.IndexFunc(users, func(u user) bool { return u.uid == c.tree[p].UID })
	return oneOf(c, root, users[owner], users[owner], oneOf(c, users...), oneOf(c, users...), oneOf(c, users...))
}

func (c *chooser) mode() uint32 {
	return oneOf(c, 0o777, 0o775, 0o755, 0o666, c.Uint32N(0o1000), 0o700|c.Uint32N(0o100)) | oneOf(c, 0, 0, 0o2000, 0o6000, c.Uint32N(8)<<9)
}

func (c *chooser) next() operation {
	for {
		if o := c.attempt(); o.path != "" && c.comparable(o) {
			return o
		}
	}
}

// comparable leaves out the few calls whose result is not the server's to give, or differs by design.
func (c *chooser) comparable(o operation) bool {
	node := c.tree[o.path]
	stranger := o.by.uid != 0 && o.by.uid != node.UID
	switch o.verb {
	case link:
		// It depends on the client's fs.protected_hardlinks.
		return !stranger
	case rename:
		// The client refuses to move a name along its own path.
		return o.path != "." && !strings.HasPrefix(o.path, o.toPath+"/") && !strings.HasPrefix(o.toPath, o.path+"/")
	case unlink, rmdir:
		return o.path != "."
	case truncate:
		// The client does not send a size that the file has already.
		return !c.overNFS || o.size != node.Size
	case access:
		// Nor does it believe that a FIFO can be executed.
		return !c.overNFS || node.Kind != fifo || o.mode != 1
	case chmod:
		// Whoever may write may clear setuid and setgid, since clients do that before a write.
		return !stranger || (o.mode^uint32(node.Mode))&0o1777 != 0
	default:
		return true
	}
}

func (c *chooser) attempt() operation {
	const crowd = 40
	var o operation
	anything := c.pick(directory, regular, fifo, symbolic)
	switch n := c.IntN(100); {
	case n < 18 && len(c.tree) < crowd:
		o = operation{verb: oneOf(c, create, create, create, mkdir, mkdir, mkfifo, symlink), path: c.newPath(), mode: c.mode()}
		_, taken := c.tree[o.path]
		o.umask, o.by = oneOf[uint32](c, 0, 0o022, 0o077), c.userFor(path.Dir(o.path))
		if taken || c.IntN(2) == 0 {
			o.flags = exclusive
		}
		return o
	case n < 28:
		o = operation{verb: oneOf(c, unlink, rmdir, rename, rename, link), path: anything, toPath: c.newPath()}
	case n < 37:
		o = operation{verb: chmod, path: c.pick(directory, regular, fifo), mode: c.mode()}
	case n < 42:
		o = operation{verb: chown, path: anything, uid: int(oneOf(c, users...).uid), gid: int(oneOf(c, gids...))}
		*oneOf(c, &o.uid, &o.uid, &o.gid, new(int)) = unchanged
	case n < 53:
		o = operation{verb: oneOf(c, write, write, truncate, read), path: c.pick(regular), size: c.Int64N(3) * 700}
	case n < 56:
		o = operation{verb: list, path: c.pick(directory)}
	case n < 58:
		o = operation{verb: touch, path: anything, size: oneOf[int64](c, 0, 1e9)}
	case n < 66:
		o = operation{verb: access, path: c.pick(directory, regular, fifo), mode: oneOf[uint32](c, 1, 2, 4)}
	case n < 80 || c.overNFS:
		o = operation{verb: oneOf(c, setXattr, setXattr, setXattr, setXattr, getXattr, removeXattr), path: c.pick(directory, regular, fifo), name: accessACL}
		if o.value = c.acl(); c.tree[o.path].Kind == directory && c.IntN(2) == 0 {
			o.name = defaultACL
		}
	case n < 85:
		return operation{verb: setXattr, by: root, path: oneOf(c, anything, c.pick(regular), c.pick(regular)), name: capability, value: netRaw}
	default:
		o = c.xattrOperation(anything)
	}
	o.by = c.userFor(o.path)
	return o
}

// netRaw is cap_net_raw+ep.
var netRaw = append([]byte{1, 0, 0, 2, 0, 0x20}, make([]byte, 14)...)

func (c *chooser) xattrOperation(p string) operation {
	o := operation{verb: oneOf(c, setXattr, setXattr, setXattr, getXattr, listXattrs, removeXattr), path: p, flags: oneOf(c, 0, 0, 0, 1, 2)}
	o.name = oneOf(c, "user.a", "user.a", "user.größe", "user.a longer name", "trusted.t", "security.s", "gnu.g",
		oneOf(c, "user.", "unknown.u", "system.data", accessACL, defaultACL, capability))
	o.value = bytes.Repeat([]byte{oneOf[byte](c, 1, 0xF3)}, oneOf(c, 0, 1, 7, 30, 61, 300, 600))
	if o.name == capability && len(o.value) == 0 || o.name == accessACL || o.name == defaultACL {
		// Well-formed, and mostly not valid.
		o.value = c.acl()
		o.value = append(o.value[:4], o.value[4+8*c.IntN(2):]...)
	}
	if o.name == capability {
		// Linux looks at the value before the rights.
		o.value = netRaw
	}
	return o
}

// acl is a valid list, in the form of linux/posix_acl_xattr.h.
func (c *chooser) acl() []byte {
	const (
		version                                        = 2
		owner, named, owningGroup, group, mask, others = 1, 2, 4, 8, 16, 32
		noID                                           = ^uint32(0)
	)
	value := binary.LittleEndian.AppendUint32(nil, version)
	add := func(tag, id uint32) {
		rights := oneOf(c, 7, 5, c.Uint32N(8), c.Uint32N(8))
		value = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(value, rights<<16|tag), id)
	}
	extended := c.IntN(5) > 0
	add(owner, noID)
	for _, id := range []uint32{1000, 1001, 1002, 70_000} {
		if extended && c.IntN(3) == 0 {
			add(named, id)
		}
	}
	add(owningGroup, noID)
	for _, id := range gids[1:] {
		// NFSACL cannot tell a list with a mask and no names from a mode.
		if extended && (c.IntN(3) == 0 || c.overNFS && id == gids[1]) {
			add(group, id)
		}
	}
	if extended {
		add(mask, noID)
	}
	add(others, noID)
	return value
}
