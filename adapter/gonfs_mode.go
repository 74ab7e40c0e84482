package adapter

import (
	"strings"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// chmodForGoNFS makes up for two habits of go-nfs. It passes on only the nine rights of a mode, so a
// directory keeps its other bits. And it gives a new node its mode by a chmod, which a default ACL must limit.
func (f *Filesystem) chmodForGoNFS(path string, mode volume.Mode) error {
	node, err := f.find(path, keepLast)
	if err != nil {
		return err
	}
	if node.Attr.Type == volume.Directory {
		mode |= node.Attr.Mode & (volume.SetGID | volume.Sticky)
	}
	// Only a creation names a node through its directory. SETATTR has the node's own handle path.
	if dirPath, _ := split(path); strings.HasSuffix(dirPath, handlePathSelf) && node.Attr.Type != volume.Symlink {
		if mode, err = f.limitUnder(dirPath, mode); err != nil {
			return err
		}
	}
	_, err = node.SetAttr(&f.caller, volume.Settings{Mode: &mode}, nil)
	return err
}

// limitUnder is what a directory's default ACL leaves of a new node's mode.
func (f *Filesystem) limitUnder(dirPath string, mode volume.Mode) (volume.Mode, error) {
	dir, err := f.find(dirPath, keepLast)
	if err != nil {
		return 0, err
	}
	reader, ok := dir.export.xattrs(dir.export.volume)
	if !ok {
		return mode, nil
	}
	inherited, err := acl.Read(reader, dir.Attr, volume.XattrDefaultACL)
	if inherited != nil {
		mode = inherited.CreateMode(mode)
	}
	return mode, dir.export.faults.note(err)
}
