package load

import (
	"fmt"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
)

var (
	fileSettings   = nfsclient.Settings{Mode: new(uint32(0o644))}
	folderSettings = nfsclient.Settings{Mode: new(uint32(0o755))}
)

// perform makes an operation, checks its reply and updates the model.
func (s *slot) perform(op operation) error {
	switch op.verb {
	case getAttr:
		return s.checkAttr(op.at)
	case lookup:
		_, err := s.checkName(op.at)
		return err
	case readLink:
		return s.checkTarget(op.at)
	case readDir:
		return s.checkListing(op.at.folder())
	case read:
		return s.recovering(op.at, func() error { return s.checkData(op.at, op.blocks) })
	case commit:
		_, err := s.commit(op.at)
		return err
	case write:
		return s.write(op)
	case truncate:
		return s.truncate(op.at, op.blocks.first)
	}
	return s.changeName(op)
}

func (s *slot) changeName(op operation) error {
	m := &s.model
	dir, name, source := m.folders[op.at.folder()], op.at.name(), m.entries[op.at]
	label := op.at.String()
	if op.to != op.at {
		label += " to " + op.to.String()
	}
	var result *node
	var made nfsclient.Made
	c, err := s.ask(op.verb, subject{places: m.involved(op.at, op.to)}, label, func() (err error) {
		switch op.verb {
		case create:
			result = &node{kind: nfs.FileTypeRegular}
			made, err = s.nfs.Create(dir, name, nfsclient.Guarded, fileSettings)
		case mkdir:
			result = &node{kind: nfs.FileTypeDirectory}
			made, err = s.nfs.Mkdir(dir, name, folderSettings)
		case symlink:
			result = &node{kind: nfs.FileTypeLink, target: fmt.Sprintf("t%x", s.planner.random.Uint32())}
			made, err = s.nfs.Symlink(dir, name, result.target)
		case link:
			result = source.node
			_, err = s.nfs.Link(source.handle, m.folders[op.to.folder()], op.to.name())
		case rename:
			result = source.node
			_, _, err = s.nfs.Rename(dir, name, m.folders[op.to.folder()], op.to.name())
		case remove:
			_, err = s.nfs.Remove(dir, name)
		case rmdir:
			_, err = s.nfs.Rmdir(dir, name)
		}
		return err
	})
	if err != nil {
		return err
	}
	if op.verb == rename {
		m.put(op.at, nil, nil, c)
	}
	// A handle may be left out of a reply, and may go stale in a rename (RFC 1813, section 3.3.14).
	if m.put(op.to, result, made.Handle, c); result != nil && len(made.Handle) == 0 {
		m.entries[op.to].handle, err = s.checkName(op.to)
	}
	return err
}

func (s *slot) makeFolder(parent nfsclient.Handle, name string) (handle nfsclient.Handle, err error) {
	_, err = s.ask(mkdir, subject{}, name, func() error {
		made, err := s.nfs.Mkdir(parent, name, folderSettings)
		handle = made.Handle
		return err
	})
	if err == nil && len(handle) == 0 {
		_, err = s.ask(lookup, subject{}, name, func() (err error) {
			handle, _, err = s.nfs.Lookup(parent, name)
			return err
		})
	}
	return handle, err
}
