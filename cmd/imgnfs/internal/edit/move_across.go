package edit

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

const chunkSize = 1 << 20

// copier copies a tree to another partition, with all that the new volume can hold.
type copier struct {
	*Editor
	top    adapter.Node
	buffer []byte
	// copies has the files with several names.
	copies map[volume.Ref]adapter.Node
}

// moveAcross removes the source only once its copy is whole and durable. It reports its own failures.
func (e *Editor) moveAcross(ctx context.Context, from, to place) bool {
	if to.exists() && isDir(to.node) {
		if err := e.unlink(to); err != nil {
			e.fail(to.path, err)
			return false
		}
	}
	c := copier{Editor: e, top: from.node, buffer: make([]byte, chunkSize), copies: map[volume.Ref]adapter.Node{}}
	if !c.copy(ctx, from, to) {
		if isDir(from.node) {
			e.observer.Warn(from.path, "it is kept whole, as only part of it was copied to "+to.path)
		}
		return false
	}
	if _, err := to.dir.Commit(&e.caller); err != nil {
		e.fail(to.path, err)
		return false
	}
	if isDir(from.node) && !e.empty(ctx, from.node, from) {
		return false
	}
	err := e.unlink(from)
	if err != nil {
		e.fail(from.path, err)
	}
	return err == nil
}

func (c copier) copy(ctx context.Context, from, to place) bool {
	made, err := c.create(ctx, from.node, to)
	if err != nil {
		c.fail(to.path, err)
		return false
	}
	isWhole := !isDir(made) || c.eachChild(ctx, c.top, from.node, from.path, func(child place) bool {
		copied, err := c.child(made, to.path, child.name)
		if err == nil && copied.exists() {
			err = errors.New("the volume cannot tell its name from that of another file")
		}
		if err != nil {
			c.fail(copied.path, err)
		}
		return err == nil && c.copy(ctx, child, copied)
	})
	if err := c.keepAttributes(from.node, made, to.path); err != nil {
		c.fail(to.path, err)
		return false
	}
	return isWhole
}

func (c copier) create(ctx context.Context, source adapter.Node, to place) (made adapter.Node, err error) {
	a := source.Attr
	whole := adapter.WholeNode{Creation: adapter.Creation{Type: a.Type, Device: a.Device, Settings: volume.Settings{UID: &a.UID, GID: &a.GID}}}
	switch earlier, isLinked := c.copies[a.Ref]; {
	case isLinked && has(to.dir, volume.HardLinks):
		whole.LinkTo = earlier
	case a.Type == volume.Regular:
		whole.Contents = c.contents(ctx, source)
	case a.Type != volume.Directory && !has(to.dir, volume.Symlinks):
		err = fmt.Errorf("%s holds only files and directories", to.dir.Export().Info().Format)
	case a.Type == volume.Symlink:
		whole.Target, err = source.ReadLink()
	}
	if err != nil {
		return made, err
	}
	if made, err = to.dir.Put(&c.caller, to.name, whole); err == nil && a.Links > 1 && a.Type != volume.Directory {
		c.copies[a.Ref] = made
	}
	return made, explainName(err)
}

// contents keeps a file's holes.
func (c copier) contents(ctx context.Context, file adapter.Node) volume.Contents {
	return func(yield func(volume.Piece, error) bool) {
		for at := int64(0); at < file.Attr.Size; {
			piece, err := c.pieceAt(file, at)
			if ctx.Err() != nil {
				err = ctx.Err()
			}
			if !yield(piece, err) || err != nil {
				return
			}
			at += piece.Hole + int64(len(piece.Data))
		}
	}
}

func (c copier) pieceAt(file adapter.Node, at int64) (volume.Piece, error) {
	const holeStep = 64 << 20 // FAT has to write a hole, and may be interrupted in between.
	var first volume.Extent
	err := file.Map(&c.caller, at, min(file.Attr.Size-at, holeStep), func(e volume.Extent) bool {
		first = e
		return false
	})
	length := min(first.Offset+first.Length, file.Attr.Size) - at
	switch {
	case err != nil:
		return volume.Piece{}, err
	case length <= 0:
		return volume.Piece{}, io.ErrUnexpectedEOF
	case first.Kind == volume.Hole:
		return volume.Piece{Hole: length}, nil
	}
	count, _, err := file.Read(&c.caller, c.buffer[:min(length, chunkSize)], at)
	if err == nil && count == 0 {
		err = io.ErrUnexpectedEOF
	}
	return volume.Piece{Data: c.buffer[:count]}, err
}

func (c copier) keepAttributes(source, made adapter.Node, path string) error {
	a := source.Attr
	names, err := source.ListXattrs(&c.caller)
	if err == nil {
		_, err = made.SetAttr(&c.caller, volume.Settings{Mode: &a.Mode, Accessed: &a.Accessed, Modified: &a.Modified}, nil)
	}
	if err == nil && !has(made, volume.Owners) && (a.UID != 0 || a.GID != 0) && has(source, volume.Owners) {
		c.warnOnce(path, "owners were not kept, as the new volume has none")
	}
	if len(names) > 0 && !has(made, volume.Xattrs) {
		c.warnOnce(path, "extended attributes were not kept, as the new volume has none")
		return err
	}
	for _, name := range names {
		var value []byte
		if err == nil {
			value, err = source.Xattr(&c.caller, name)
		}
		if err == nil {
			_, err = made.SetXattr(&c.caller, name, value, 0)
		}
	}
	return err
}
