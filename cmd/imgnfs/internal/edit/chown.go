package edit

import (
	"context"
	"fmt"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// Chown is chown. The owner is USER, USER:GROUP, :GROUP, or USER: for that user's login group.
func (e *Editor) Chown(ctx context.Context, path, owner string, scope Scope) {
	top, err := e.find(path, scope)
	if err == nil && !has(top, volume.Owners) {
		err = fmt.Errorf("%s has no owners", top.Export().Info().Format)
	}
	var settings volume.Settings
	if err == nil {
		settings, err = e.accountsFor(top.Export()).resolve(owner)
	}
	if err != nil {
		e.fail(path, err)
		return
	}
	e.eachNode(ctx, top, path, scope, func(node adapter.Node, path string) {
		_, err := node.SetAttr(&e.caller, settings, nil)
		e.report("set the owner of", path, err)
	})
}
