package adapter

import (
	"maps"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// createUnder makes a node whose mode is limited by its directory's default ACL, or else by the umask.
func (t transaction) createUnder(dir Node, name string, c Creation) (volume.Attr, error) {
	node := c.newNode(t.caller, dir)
	var inherited acl.List
	if reader, ok := t.export.xattrs(t.Editor); ok {
		// The editor applies the list, and fails if it cannot be read.
		inherited, _ = acl.Read(reader, dir.Attr, volume.XattrDefaultACL)
	}
	switch {
	case inherited != nil || c.Type == volume.Symlink:
	case c.Settings.Mode == nil:
		node.Mode &^= umask
	default:
		node.Mode &^= c.Umask & 0o777
	}
	attr, err := t.Create(dir.Attr.Ref, name, node)
	if err == nil && inherited != nil && c.Verifier != nil && c.Settings.Mode == nil {
		t.awaitFirstMode(attr.Ref, inherited.CreateMode(volume.ModeMask))
	}
	return attr, err
}

// modeLimits has what a default ACL allows each file that was created exclusively under it. NFS sends the
// mode of such a file afterwards, as if by chmod, and only clients that read ACLs limit it themselves.
type modeLimits map[volume.Ref]volume.Mode

// maxModeLimits is far more than the verifiers that a volume keeps, and so than the files that can be waiting.
const maxModeLimits = 1 << 14

func (t transaction) awaitFirstMode(file volume.Ref, limit volume.Mode) {
	x := t.export
	if x.firstModes == nil {
		x.firstModes = modeLimits{}
	}
	if len(x.firstModes) >= maxModeLimits {
		// Another client's file may be waiting just now.
		maps.DeleteFunc(x.firstModes, func(file volume.Ref, _ volume.Mode) bool {
			_, waiting := t.Verifier(file)
			return !waiting
		})
	}
	x.firstModes[file] = limit
}

// limitFirstMode leaves a mode as it is, unless it completes an exclusive creation.
func (t transaction) limitFirstMode(file Node, mode *volume.Mode) *volume.Mode {
	limit, limited := t.export.firstModes[file.Attr.Ref]
	if !limited || mode == nil {
		return mode
	}
	if _, unchanged := t.Verifier(file.Attr.Ref); !unchanged {
		return mode
	}
	return new(*mode & limit)
}
