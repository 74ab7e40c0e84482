package edit

import (
	"errors"
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

var errNoParent = errors.New("the directory above it does not exist; make them all with -p")

// Mkdir is mkdir. The mode is for the last directory alone, and may be nil.
func (e *Editor) Mkdir(path string, parents bool, mode ModeChange) {
	for end := 1; parents && end < len(strings.TrimRight(path, "/")); end++ {
		// Its owner must be able to go on, whatever the umask.
		if path[end] == '/' && path[end-1] != '/' && !e.mkdir(path[:end], true, nil, e.umask&^0o300) {
			return
		}
	}
	e.mkdir(path, parents, mode, e.umask)
}

func (e *Editor) mkdir(path string, mayExist bool, mode ModeChange, umask volume.Mode) bool {
	p, err := e.locate(path)
	switch {
	case errors.Is(err, volume.ErrNotExist.Errno()) && !e.namesNoPartition(path):
		err = errNoParent
	case err != nil:
	case p.exists():
		if node, err := e.stat(path); err == nil && isDir(node) && mayExist {
			return true
		}
		err = volume.ErrExist
	default:
		if err = e.admit(p.dir); err == nil {
			err = e.createDir(p, mode, umask)
		}
	}
	return e.report("made", path, err)
}

func (e *Editor) createDir(p place, change ModeChange, umask volume.Mode) error {
	const all volume.Mode = 0o777
	creation := adapter.Creation{Type: volume.Directory, Umask: umask}
	if change != nil {
		creation.Settings.Mode, creation.Umask = new(change.apply(all, true, umask)), 0
	}
	made, _, err := p.dir.Create(&e.caller, p.name, creation)
	if err != nil || change == nil {
		return explainName(err)
	}
	// A new directory has its parent's setgid bit, whatever was asked for.
	if mode := change.apply(all|made.Attr.Mode&idBits, true, umask); mode&idBits != made.Attr.Mode&idBits {
		return e.setMode(made, p.path, mode)
	}
	return nil
}
