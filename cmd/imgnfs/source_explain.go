package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/mbr"
)

// explainSource adds the remedy to an error from a container, an overlay or an offset. For any other
// it returns nil.
func explainSource(path string, err error) error {
	if errors.Is(err, context.Canceled) {
		return context.Canceled
	}
	remedy := cmp.Or(fogRemedy(path, err), remoteRemedy(err), containerRemedy(path, err))
	if failed, ok := errors.AsType[*adapter.OverlayError](err); ok && remedy == "" {
		remedy = overlayRemedy(failed)
	}
	if pending, ok := errors.AsType[*adapter.PendingLogError](err); ok {
		flags := "--rw"
		if pending.Overlay != "" {
			flags = "--overlay " + printable.Word(pending.Overlay)
		}
		remedy = fmt.Sprintf("to complete them, start and stop imgnfs serve %s %s, with any --state, --offset and --as of that run", flags, printable.Word(path))
	}
	switch further, isFurther := errors.AsType[*adapter.OffsetError](err); {
	case isFurther:
		remedy = fmt.Sprintf("open that with --offset %d (in an exports file, offset=%[1]d)", further.Offset)
	case errors.Is(err, adapter.ErrNotAsChosen):
		remedy = "leave out --as, and 'imgnfs info' shows what it holds"
	case errors.Is(err, adapter.ErrBadOffset):
		remedy = "'imgnfs info' shows the disk's size and its partitions' starts"
	case is[*mbr.GPTError](err):
		remedy = "give --offset with the start of a partition, if you know one"
	case remedy == "":
		return nil
	}
	return fmt.Errorf("%s: %w; %s", path, cause(err), remedy)
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

func containerRemedy(path string, err error) string {
	if unsupported, ok := errors.AsType[*container.UnsupportedError](err); ok && !is[*container.BackingError](err) {
		return strings.Replace(unsupported.Remedy, "FILE", printable.Word(path), 1)
	}
	switch backing, isBacking := errors.AsType[*container.BackingError](err); {
	case errors.Is(err, container.ErrTooLarge):
		return "raise it with --max-unpacked"
	case errors.Is(err, container.ErrChanging):
		return "wait until its download or copy has finished"
	case is[*container.CacheError](err):
		return "make room with 'imgnfs cache clear', or choose another folder with --unpack-dir"
	case isBacking:
		return backingRemedy(path, backing)
	case is[*container.ExtentError](err):
		return "open that file, with all its extents beside it"
	case is[*container.ReadOnlyError](err):
		return "keep the changes in a file of their own with --overlay FILE, or make a raw image with 'imgnfs flatten'"
	case is[*container.DamagedError](err):
		return "download or copy it again"
	case is[*container.MemberError](err):
		return "choose one with --member"
	case errors.Is(err, container.ErrNotZip):
		return "leave out --member"
	case is[*adapter.ContainerError](err):
		return "copy that into a file and open the file; a card must be written with the unpacked image"
	}
	return ""
}

func backingRemedy(path string, err *container.BackingError) string {
	switch {
	case errors.Is(err, container.ErrWrongParent):
		return "put the parent beside the image as it was when the snapshot was taken"
	case errors.Is(err, disk.ErrBusy):
		return "stop that program"
	case errors.Is(err, syscall.EMFILE):
		return "raise the limit with ulimit -n, to more than twice the number of the disk's files"
	case is[*container.DamagedError](err):
		return "download or copy that file again"
	case err.Format == container.Qcow2:
		return "put the backing file beside the image, or, if you trust the image, merge them with qemu-img convert -O raw " + printable.Word(path) + " disk.img"
	}
	// qemu-img would convert some of these without their parents, and say nothing.
	return "copy all the disk's files, with those of its parents, into one folder"
}

func overlayRemedy(err *adapter.OverlayError) string {
	switch {
	case errors.Is(err, overlay.ErrBaseChanged):
		return "use a copy of the image as it was, or start afresh with a new overlay"
	case errors.Is(err, overlay.ErrNotOverlay):
		return "name an overlay, or for a new one a file that does not exist"
	case errors.Is(err, overlay.ErrVersion):
		return "flatten it with that version"
	case errors.Is(err, overlay.ErrDamaged):
		return "restore it from a copy, or start afresh with a new overlay"
	case errors.Is(err, overlay.ErrBaseTooLarge):
		return "serve it without one"
	case errors.Is(err, disk.ErrBusy):
		return "stop that program, or use another overlay"
	case errors.Is(err, fs.ErrNotExist):
		return "check its path; only serve, and cp into an image, make a new one"
	}
	return "check that its folder has room, and that this user may write there"
}
