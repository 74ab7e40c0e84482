package adapter

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/volume"
)

// Layers is what lies between a path and its partitions.
type Layers struct {
	// Containers lists what was unwrapped, outermost first.
	Containers []container.Format
	// Overlay is nil without one.
	Overlay *OverlayInfo
	// Offset repeats [Options.Offset].
	Offset int64
	// Files are the paths of all that holds the disk: the image, its unpacked copy, its backing files
	// and the overlay. It is empty for an image from [OpenSource].
	Files []string
}

// OverlayInfo describes an overlay as it was when it was opened.
type OverlayInfo struct {
	Path string
	// Changed is how many of the disk's bytes it holds.
	Changed int64
	// ChecksWholeBase is false if only samples of the base are compared.
	ChecksWholeBase bool
}

// OverlayError reports an overlay that cannot be used.
type OverlayError struct {
	Path string
	Err  error
}

func (e *OverlayError) Error() string { return fmt.Sprintf("its overlay %s: %v", e.Path, e.Err) }

func (e *OverlayError) Unwrap() error { return e.Err }

// PendingLogError reports a disk that is whole only together with the log of an interrupted run. A
// writable [Open] completes it.
type PendingLogError struct {
	// Dir holds the log.
	Dir string
	// Overlay is empty if the log is the image's own.
	Overlay string
}

func (e *PendingLogError) Error() string {
	return "an interrupted run left changes in a log in " + e.Dir
}

// openLayers stacks the file, any container and any overlay.
func openLayers(ctx context.Context, path string, options Options) (Source, error) {
	if options.Writable && options.Overlay == "" && options.Container.Member == "" {
		file, err := container.OpenWritable(path)
		if err != nil {
			return Source{}, err
		}
		return Source{
			Device: file, Closer: file, Path: path, SectorSize: file.SectorSize(), IsDevice: file.IsDevice(),
			Modified: file.ModTime(), layers: Layers{Files: []string{path}},
		}, nil
	}
	if options.Writable && options.Overlay == "" {
		return Source{}, refuseWritableMember(path)
	}
	base, err := container.Open(ctx, path, options.Container)
	if err != nil {
		return Source{}, err
	}
	source := Source{
		Device: base, Closer: base, Path: path, SectorSize: base.SectorSize, IsDevice: base.SectorSize != 0,
		Modified: base.Modified, layers: Layers{Containers: base.Formats, Files: base.Files},
	}
	if options.Overlay == "" {
		return source, nil
	}
	if source, err = withOverlay(ctx, source, base.Stamp, options); err != nil {
		_ = base.Close()
		return Source{}, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return source, nil
}

func refuseWritableMember(path string) error {
	file, err := container.OpenWritable(path)
	if err == nil {
		_ = file.Close()
		err = &fs.PathError{Op: "open", Path: path, Err: container.ErrNotZip}
	}
	return err
}

func withOverlay(ctx context.Context, base Source, stamp string, options Options) (Source, error) {
	path := options.Overlay
	if base.layers.Holds(path) {
		return base, &OverlayError{path, overlay.ErrNotOverlay}
	}
	// The survey is not closed, for that would close the base.
	bare := newImage(base, options)
	if err := bare.survey(); err != nil && options.Writable {
		// No overlay is made for what cannot be served.
		return base, err
	}
	// Completing the base's own log would later change it.
	if err := bare.checkNoLog(); err != nil {
		return base, err
	}
	layerOptions := overlay.Options{Writable: options.Writable, Stamp: stamp, Progress: options.CheckProgress}
	for _, p := range bare.Partitions {
		if p.Volume != nil {
			layerOptions.Landmarks = append(layerOptions.Landmarks, p.Start)
		}
	}
	layer, err := overlay.Open(ctx, path, base.Device, layerOptions)
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return base, &OverlayError{path, failed.Err}
	} else if err != nil {
		return base, &OverlayError{path, err}
	}
	top := base
	top.Device, top.Closer, top.Path = layer, stacked{layer, base}, path
	top.IsDevice, top.overDevice, top.logPrefix = false, base.IsDevice, layer.ID()+"."
	top.layers.Overlay = &OverlayInfo{path, layer.Changed(), layer.ChecksWholeBase()}
	top.layers.Files = append(slices.Clip(base.layers.Files), path)
	return top, nil
}

type stacked struct {
	top  *overlay.Overlay
	base Source
}

func (s stacked) Close() error { return errors.Join(s.top.Close(), s.base.close()) }

// Holds reports whether a path is one of Files, under any name.
func (l Layers) Holds(path string) bool {
	wanted, err := os.Stat(path)
	return err == nil && slices.ContainsFunc(l.Files, func(file string) bool {
		info, err := os.Stat(file)
		return err == nil && os.SameFile(info, wanted)
	})
}

// checkNoLog is for an image that has been surveyed, and whose journals are not open.
func (m *Image) checkNoLog() error {
	dir, err := m.stateFolder(m.source.Path)
	if err != nil {
		return nil //nolint:nilerr // With no home folder there is no log.
	}
	// Another user's folder cannot be read. If it has a log, the volume is marked dirty, and says so.
	names, _ := disk.HostFolder(dir).List()
	isLog := func(name string) bool {
		return strings.HasPrefix(name, m.source.logPrefix) && strings.HasSuffix(name, ".log")
	}
	// All devices share a folder, so a log there may be another card's.
	if !slices.ContainsFunc(names, isLog) || m.source.IsDevice && !slices.ContainsFunc(m.Partitions, Partition.dirty) {
		return nil
	}
	pending := &PendingLogError{Dir: dir}
	if m.Overlay != nil {
		pending.Overlay = m.Overlay.Path
	}
	return pending
}

func (p Partition) dirty() bool {
	return p.Volume != nil && slices.ContainsFunc(p.Volume.Info().Conditions, func(c volume.Condition) bool { return c.Kind == volume.Dirty })
}
