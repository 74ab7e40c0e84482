package edit

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

var (
	errLinkExists     = errors.New("it exists; replace it with -f")
	errLinkToDir      = errors.New("a directory cannot have a hard link; make a symbolic one with -s")
	errOtherPartition = errors.New("a link cannot lead to another partition; copy the file instead")
	errEmptyLink      = errors.New("a symbolic link cannot be empty")
)

// Linking has the flags of ln.
type Linking struct {
	Symbolic, Replace bool
}

// Link is ln. For symbolic links the sources are the text to store.
func (e *Editor) Link(ctx context.Context, sources []string, target Target, how Linking) {
	given := nameSet{}
	e.eachTarget(sources, target, func(source string, to place) {
		if ctx.Err() != nil {
			return
		}
		whole, err := e.linkTo(source, to, how)
		if err != nil && !how.Symbolic {
			e.fail(source, err)
			return
		}
		if err == nil {
			err = e.checkLinkName(source, to, how, given)
		}
		if err == nil {
			_, err = to.dir.Put(&e.caller, to.name, whole)
		}
		if e.report("linked", to.path, explainName(err)) && !how.Symbolic {
			e.remember(given, to)
		}
	})
}

func (e *Editor) linkTo(source string, to place, how Linking) (whole adapter.WholeNode, err error) {
	format := to.dir.Export().Info().Format
	if how.Symbolic {
		if whole.Type, whole.Target = volume.Symlink, source; source == "" {
			err = errEmptyLink
		} else if !has(to.dir, volume.Symlinks) {
			err = fmt.Errorf("%s has no symbolic links; copy the file instead", format)
		}
		return whole, err
	}
	switch whole.LinkTo, err = nodeOf(e.tree.Lstat(source)); {
	case err != nil:
	case isDir(whole.LinkTo):
		err = errLinkToDir
	case whole.LinkTo.Export() != to.dir.Export():
		err = errOtherPartition
	case !has(to.dir, volume.HardLinks):
		err = fmt.Errorf("%s has no hard links; copy the file instead", format)
	}
	return whole, err
}

func (e *Editor) checkLinkName(source string, to place, how Linking, given nameSet) error {
	switch {
	case to.wantsDir && !isDir(to.node):
		return volume.ErrNotDir
	case !to.exists():
		return nil
	case isDir(to.node):
		return volume.ErrIsDir
	case !how.Replace:
		return errLinkExists
	case given[givenNameOf(to)]:
		return errJustMade
	}
	if how.Symbolic {
		source = e.pathOfLinkText(source, to)
	}
	// The file would be lost to a link that leads only to itself.
	if from, err := e.existing(source); err == nil && isSame(from.dir, to.dir) && from.name == to.name {
		return errSameFile
	}
	// So it would by way of another link, or of another spelling.
	if behind, err := e.stat(source); err == nil && isSame(behind, to.node) && behind.Attr.Links == 1 {
		return errSameFile
	}
	return nil
}

// pathOfLinkText returns the path in the image that a link at a place would lead to.
func (e *Editor) pathOfLinkText(text string, at place) string {
	if !strings.HasPrefix(text, "/") {
		dir, _ := path.Split(at.path)
		return join(dir, text)
	}
	return e.partitionOf(at.path) + text
}

// partitionOf returns the start of a path that names its partition, if the image has any.
func (e *Editor) partitionOf(path string) string {
	if top, err := e.stat("/"); err == nil && top.Export().IsFolder() {
		return "/" + firstName(path)
	}
	return ""
}

// LinkText returns what a symbolic link must hold to lead to a path in the image, once its volume is a root.
func (e *Editor) LinkText(path, link string) (string, error) {
	partition := e.partitionOf(path)
	if partition != e.partitionOf(link) {
		return "", errOtherPartition
	}
	return "/" + strings.TrimLeft(strings.TrimPrefix(path, partition), "/"), nil
}
