package transfer

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

// writeFile gives a file its name only when it is whole, and replaces a link instead of writing through it.
func (w *writer) writeFile(ctx context.Context, it *item, name string, existing fs.FileInfo, publish func(*hostfs.Draft, string) error) error {
	overFile := existing != nil && existing.Mode().IsRegular()
	// An archive has nothing to say of owners and modes if its format has none.
	mode, stays := initialMode(it.node, 0o666), overFile && (!w.archive || !hasModes(it.node) && hostfs.DetailsOf(existing).Links == 1)
	if stays {
		mode = 0o600
	}
	draft, err := w.folder.NewDraft(tempName(name), mode)
	if err != nil {
		return err
	}
	defer draft.Discard()
	if err := w.fill(ctx, draft.File(), it.node); err != nil {
		return err
	}
	if stays {
		return w.overwrite(ctx, draft, it, name, existing)
	}
	if overFile && hostfs.DetailsOf(existing).Links == 1 {
		// cp -a would write into the old file, which keeps a label that the source has none for.
		_ = copyXattrs(draft.Node, w.folder.Node(name), func(name string) bool { return isACL(name) || isIntegrityXattr(name) })
	}
	// What could not be kept is no reason to drop the contents.
	failure := w.setAttributes(draft.Node, it)
	return cmp.Or(publish(draft, name), failure)
}

// overwrite has a whole draft stand in for an existing file, if nothing but the inode number would show that.
// Otherwise the draft has proved that the contents can be read and have room, and they are written again in place.
func (w *writer) overwrite(ctx context.Context, draft *hostfs.Draft, it *item, name string, existing fs.FileInfo) error {
	attr, old := it.node.Attr, w.folder.Node(name)
	unlike := copyMetadata(draft.Node, old, existing)
	if unlike != nil || hostfs.DetailsOf(existing).Links > 1 {
		file, err := w.openExisting(name, existing)
		if err == nil {
			// No other writer may take the room that the draft gives up.
			w.helpers.Wait()
			draft.Discard()
			w.advance(0, -attr.Size)
			return w.rewrite(ctx, file, old, it)
		}
		it.lose("an owner, link or attribute of the old file", err)
	}
	if err := draft.SetTimes(attr.Accessed, attr.Modified); err != nil {
		return err
	}
	return draft.Publish(name)
}

// openExisting also opens a read-only file, for its owner.
func (w *writer) openExisting(name string, existing fs.FileInfo) (*os.File, error) {
	const ownerWrite = 0o200
	root := w.folder.Root()
	file, err := root.OpenFile(name, os.O_WRONLY, 0)
	if errors.Is(err, fs.ErrPermission) && root.Chmod(name, existing.Mode()|ownerWrite) == nil {
		file, err = root.OpenFile(name, os.O_WRONLY, 0)
		_ = root.Chmod(name, existing.Mode())
	}
	return file, err
}

// rewrite is past the point where it could stop without loss.
func (w *writer) rewrite(ctx context.Context, file *os.File, old hostfs.Node, it *item) error {
	node := it.node
	err := file.Truncate(0)
	if err == nil {
		err = w.fill(context.WithoutCancel(ctx), file, node)
	}
	if err := cmp.Or(err, file.Close()); err != nil {
		return err
	}
	w.keepTimes(old, it)
	return nil
}

// fill writes all but the real holes.
func (w *writer) fill(ctx context.Context, file *os.File, node adapter.Node) error {
	size, written := node.Attr.Size, int64(0)
	for at := int64(0); at < size; {
		hole, length, err := nextRun(node, at)
		if err = cmp.Or(ctx.Err(), err); err == nil && length > 0 {
			written = at + hole + length
			if _, _, err = node.Read(&adapter.Caller{}, w.buffer[:length], at+hole); err == nil {
				_, err = file.WriteAt(w.buffer[:length], at+hole)
			}
		}
		if err != nil {
			return err
		}
		at += hole + length
		w.counted += hole + length
		w.advance(0, hole+length)
	}
	if written == size {
		return nil
	}
	return file.Truncate(size)
}

// nextRun measures the real hole at an offset, and up to a chunk of what follows it.
func nextRun(node adapter.Node, at int64) (hole, length int64, err error) {
	err = node.Map(&adapter.Caller{}, at, node.Attr.Size-at, func(extent volume.Extent) bool {
		if extent.Kind != volume.Hole || extent.Reserved {
			length = min(length+extent.Length, chunkSize)
			return length < chunkSize
		}
		if length == 0 {
			hole += extent.Length
		}
		return length == 0
	})
	return hole, length, err
}
