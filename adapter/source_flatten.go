package adapter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Reasons for a [*TargetError], besides [fs.ErrExist], [disk.ErrBusy] and failed I/O.
var (
	ErrTargetIsInput = errors.New("it is one of the inputs")
	ErrTargetNotFile = errors.New("it is not a regular file")
)

// TargetError reports that [Flatten] cannot write its result.
type TargetError struct {
	Path string
	Err  error
}

func (e *TargetError) Error() string { return fmt.Sprintf("%s cannot be written: %v", e.Path, e.Err) }

func (e *TargetError) Unwrap() error { return e.Err }

// FlattenTarget says where [Flatten] writes.
type FlattenTarget struct {
	Path string
	// Replace allows a file to be there already.
	Replace bool
	// Progress is told how much of the disk has been copied. It may be nil.
	Progress func(done, total int64)
}

func (t FlattenTarget) failure(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	if err == nil {
		return nil
	}
	return &TargetError{t.Path, err}
}

// Flatten writes the whole disk that [Open] would see, out of any container and with any overlay, as
// a sparse raw file. The file appears whole and durable, or not at all. The inputs are only read, so
// a pending log is refused with a [*PendingLogError]. The disk need not hold a known file system.
func Flatten(ctx context.Context, path string, options Options, target FlattenTarget) error {
	// An unpack may take minutes, so whatever can be refused before it is.
	if err := target.check([]string{path, options.Overlay}); err != nil {
		return err
	}
	image, err := openToCopy(ctx, "flatten", path, options)
	if err != nil {
		return err
	}
	defer image.source.Close()
	if err := target.check(image.Files); err != nil {
		return err
	}
	image.warnOfUnsoundCopy(imageurl.Redact(path))
	return target.write(ctx, image.source)
}

// openToCopy opens a whole disk that has no pending log. The caller closes the image's source.
func openToCopy(ctx context.Context, op, path string, options Options) (*Image, error) {
	options = options.withDefaults()
	options.Writable, options.Offset = false, 0
	if options.Container.Remote.Interrupt == nil {
		options.Container.Remote.Interrupt = ctx.Done()
	}
	source, err := openLayers(ctx, path, options)
	if err != nil {
		return nil, err
	}
	image := newImage(source, options)
	_ = image.survey() // It only serves to find dirty volumes.
	if err := cmp.Or(source.finishOpening(), image.checkNoLog()); err != nil {
		_ = source.Close()
		return nil, &fs.PathError{Op: op, Path: imageurl.Redact(path), Err: err}
	}
	return image, nil
}

func (m *Image) warnOfUnsoundCopy(path string) {
	if sign := m.signOfCutOff(); sign != "" {
		m.options.Logger.Warn("the disk seems to be cut short, and so is the copy; look for a missing last piece, or download it again", "image", path, "sign", sign)
	}
	if m.Live {
		m.options.Logger.Warn("QEMU is writing to the disk, so the copy may be inconsistent; shut the machine down for a sound one", "image", path)
	} else if slices.ContainsFunc(m.Partitions, Partition.dirty) {
		m.options.Logger.Warn("a volume is marked dirty, and no log of it was found; check the copy with fsck", "image", path)
	}
}

func (t FlattenTarget) check(inputs []string) error {
	info, err := os.Lstat(t.Path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		_, err = os.Stat(filepath.Dir(t.Path))
	case err != nil:
	case isOneOf(t.Path, inputs):
		err = ErrTargetIsInput
	case !info.Mode().IsRegular():
		err = ErrTargetNotFile
	case !t.Replace:
		err = fs.ErrExist
	default:
		var file *disk.File
		if file, err = disk.OpenWritable(t.Path); err == nil {
			err = file.Close()
		} else if errors.Is(err, disk.ErrEmpty) {
			err = nil
		}
	}
	return t.failure(err)
}

func (t FlattenTarget) write(ctx context.Context, source source) error {
	// Those who cannot read the image cannot read its copy.
	mode := fs.FileMode(0o600)
	if len(source.files) > 0 {
		if info, err := os.Stat(source.files[0]); err == nil && info.Mode().IsRegular() {
			mode |= info.Mode() & 0o044
		}
	}
	dir, name := filepath.Dir(t.Path), filepath.Base(t.Path)
	folder, err := hostfs.OpenFolder(dir)
	if err != nil {
		return t.failure(err)
	}
	defer folder.Close()
	draft, err := folder.NewDraft("imgnfs-"+hostfs.Digest(name)+".part", mode)
	if err != nil {
		return t.failure(err)
	}
	defer draft.Discard()
	err = sparse.Walk(ctx, source.device, t.Progress, func(chunk []byte, off int64) error {
		return t.failure(sparse.WriteData(draft.Put, chunk, off))
	})
	if err != nil {
		return err
	}
	if err := draft.Finish(source.device.Size()); err != nil {
		return t.failure(err)
	}
	// Unlike a rename, a link cannot replace a file that has appeared meanwhile. FAT has no links.
	if draft.Link(name) != nil {
		if err := t.check(source.files); err != nil {
			return err
		}
		err = draft.Publish(name)
	}
	if draft.Discard(); err == nil {
		err = disk.HostFolder(dir).Flush()
	}
	return t.failure(err)
}
