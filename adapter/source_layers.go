package adapter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/disk/fog"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/volume"
)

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
func openLayers(ctx context.Context, path string, options Options) (source, error) {
	if fog.IsRegenerationFile(path) {
		return openFog(ctx, path, options)
	} else if options.Snapshot != 0 {
		return source{}, &fs.PathError{Op: "open", Path: imageurl.Redact(path), Err: ErrNoSnapshots}
	}
	if options.Writable && options.Overlay == "" && options.Container.Member == "" {
		file, format, err := container.OpenWritableDisk(path)
		if err != nil {
			return source{}, err
		}
		plain := source{
			device: file, Closer: file, path: path, sectorSize: file.SectorSize(), isDevice: file.IsDevice(),
			modified: file.ModTime(), files: []string{path}, watched: []watched{file}, live: file.Live,
		}
		if format != container.Raw {
			plain.containers = []container.Format{format}
		}
		return plain, nil
	}
	if options.Writable && options.Overlay == "" {
		return source{}, refuseWritableMember(path)
	}
	base, err := container.Open(ctx, path, options.Container)
	if err != nil {
		return source{}, err
	}
	path = imageurl.Redact(path)
	top := source{
		device: base, Closer: base, fetched: base, path: path, sectorSize: cmp.Or(base.SectorSize, base.ContainerSectorSize), isDevice: base.SectorSize != 0,
		modified: base.Modified, containers: base.Formats, files: base.Files, watched: []watched{base}, live: base.Live,
		slowSeeks: imageurl.Is(path) || slices.Contains(base.Formats, container.XZ) || slices.Contains(base.Formats, container.Zstd),
	}
	if options.Overlay == "" {
		return top, nil
	}
	if top, err = withOverlay(ctx, top, base.Stamp, options); err != nil {
		err = cmp.Or(base.FinishOpening(), err)
		_ = base.Close()
		return source{}, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return top, nil
}

func refuseWritableMember(path string) error {
	file, _, err := container.OpenWritableDisk(path)
	if err == nil {
		_ = file.Close()
		err = &fs.PathError{Op: "open", Path: path, Err: container.ErrNotZip}
	}
	return err
}

func withOverlay(ctx context.Context, base source, stamp string, options Options) (source, error) {
	path := options.Overlay
	if isOneOf(path, base.files) {
		return base, &OverlayError{path, overlay.ErrNotOverlay}
	}
	if base.live() && options.Writable {
		return base, disk.ErrLockedByQEMU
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
	layer, err := overlay.Open(ctx, path, base.device, layerOptions)
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return base, &OverlayError{path, failed.Err}
	} else if err != nil {
		return base, &OverlayError{path, err}
	}
	top := base
	top.device, top.Closer, top.path = layer, stacked{layer, base}, path
	top.isDevice, top.overDevice, top.logPrefix = false, base.isDevice, layer.ID()+"."
	top.overlay = &OverlayInfo{path, layer.Changed(), layer.ChecksWholeBase()}
	top.files, top.watched = append(slices.Clip(base.files), path), append([]watched{layer}, base.watched...)
	return top, nil
}

type stacked struct {
	top  *overlay.Overlay
	base source
}

func (s stacked) Close() error { return errors.Join(s.top.Close(), s.base.Close()) }

// isOneOf reports whether a path leads to one of the files, under any name.
func isOneOf(path string, files []string) bool {
	wanted, err := os.Stat(path)
	return err == nil && slices.ContainsFunc(files, func(file string) bool {
		info, err := os.Stat(file)
		return err == nil && os.SameFile(info, wanted)
	})
}

// checkNoLog is for an image that has been surveyed, and whose journals are not open.
func (m *Image) checkNoLog() error {
	folders := m.otherStateFolders()
	if own, err := m.stateFolder(); err == nil {
		folders = slices.Insert(folders, 0, own)
	}
	// Another user's folder cannot be read. If it has a log, the volume is marked dirty, and says so.
	found := slices.IndexFunc(folders, m.holdsLog)
	if found < 0 {
		return nil
	}
	pending := &PendingLogError{Dir: folders[found]}
	if m.Overlay != nil {
		pending.Overlay = m.Overlay.Path
	}
	return pending
}

func (p Partition) dirty() bool {
	return p.Volume != nil && slices.ContainsFunc(p.Volume.Info().Conditions, func(c volume.Condition) bool { return c.Kind == volume.Dirty })
}
