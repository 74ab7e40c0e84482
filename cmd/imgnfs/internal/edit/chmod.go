package edit

import (
	"context"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// Chmod is chmod. The scope's KeepsLink must be false, as a link has no mode.
func (e *Editor) Chmod(ctx context.Context, path string, change ModeChange, scope Scope) {
	top, err := e.find(path, scope)
	if err != nil {
		e.fail(path, err)
		return
	}
	e.eachNode(ctx, top, path, scope, func(node adapter.Node, path string) {
		if node.Attr.Type != volume.Symlink {
			e.report("set the mode of", path, e.setMode(node, path, change.apply(node.Attr.Mode, isDir(node), e.umask)))
		}
	})
}

func (e *Editor) setMode(node adapter.Node, path string, mode volume.Mode) error {
	change, err := node.SetAttr(&e.caller, volume.Settings{Mode: &mode}, nil)
	isReadOnly := func(mode volume.Mode) bool { return mode&writeBits == 0 }
	if err == nil && !has(node, volume.Owners) && change.After.Attr.Mode != mode && isReadOnly(mode) == isReadOnly(node.Attr.Mode) {
		e.warnOnce(path, node.Export().Info().Format+" keeps no mode, but only whether a file is read-only")
	}
	return err
}
