package adapter

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/disk/fog"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// Reasons why a fog disk cannot be opened or put.
var (
	// ErrNoSnapshots refuses [Options.Snapshot].
	ErrNoSnapshots = errors.New("only a fog disk has snapshots")
	// ErrFogName refuses to make a regeneration file that [Open] would not take for one.
	ErrFogName = errors.New("the name of a regeneration file must end in .fog")
)

// FogInfo describes a fog disk as it was when it was opened.
type FogInfo struct {
	// Snapshot is the one that is read, and Snapshots are all of them.
	Snapshot  fog.Snapshot
	Snapshots []fog.Snapshot
}

// openFog is [openLayers] for a regeneration file. Only a local file that the user names comes here: package
// container refuses one that it finds in an archive, at a URL or as a backing file.
func openFog(ctx context.Context, path string, options Options) (source, error) {
	if err := checkFog(path, options); err != nil {
		return source{}, err
	}
	base, err := fog.Open(ctx, path, fog.Options{Snapshot: options.Snapshot, Overlay: options.Overlay, Remote: options.remote()})
	if err != nil {
		return source{}, err
	}
	top := source{
		device: base, Closer: base, fetched: base, path: path, modified: base.Snapshot().Time, containers: []container.Format{container.Fog},
		files: []string{path}, watched: []watched{base}, live: func() bool { return false }, fog: base,
	}
	if options.Overlay == "" {
		return top, nil
	}
	if top, err = withOverlay(ctx, top, "", options); err != nil {
		err = cmp.Or(base.FinishOpening(), err)
		_ = base.Close()
		return source{}, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	if options.Writable {
		if err := base.Pin(ctx, top.device.(*overlay.Overlay)); err != nil {
			options.Logger.Warn("do not prune until this overlay has been put, or opened with a store that may be written", "overlay", options.Overlay, "cause", err)
		}
	}
	return top, nil
}

// checkFog refuses options that do not go with a fog disk.
func checkFog(path string, options Options) (err error) {
	switch {
	case !fog.IsRegenerationFile(path):
		return nil
	case options.Container.Member != "":
		err = container.ErrNotZip
	case options.Writable && options.Overlay == "":
		err = &container.ReadOnlyError{Format: container.Fog}
	default:
		return nil
	}
	return &fs.PathError{Op: "open", Path: path, Err: err}
}

func (s source) fogInfo() *FogInfo {
	if s.fog == nil {
		return nil
	}
	return &FogInfo{s.fog.Snapshot(), s.fog.Snapshots()}
}

// PutFog is [fog.Put] for the whole disk that [Open] would see, out of any container and with any overlay. The inputs
// are only read, so a pending log is refused with a [*PendingLogError]. A fault of the inputs is a [*fog.SourceError].
func PutFog(ctx context.Context, path string, options Options, target string, put fog.PutOptions) (*fog.Report, error) {
	if !fog.HasExtension(target) {
		return nil, &fs.PathError{Op: "put", Path: target, Err: ErrFogName}
	}
	image, err := openToCopy(ctx, "put", path, options)
	if err != nil {
		return nil, &fog.SourceError{Err: err}
	}
	source := image.source
	defer source.Close()
	if image.Live {
		return nil, &fog.SourceError{Err: &fs.PathError{Op: "put", Path: path, Err: disk.ErrLockedByQEMU}}
	}
	image.warnOfUnsoundCopy(imageurl.Redact(path))
	put.Base, put.Reread = source.fog, image.IsDevice
	put.CheckSource = func() error {
		// A snapshot stays as it is, whatever becomes of its regeneration file.
		for _, files := range slices.DeleteFunc(slices.Clone(source.watched), func(w watched) bool { return w == watched(source.fog) }) {
			if err := files.Check(); err != nil {
				return err
			}
		}
		return nil
	}
	return fog.Put(ctx, target, source.device, put)
}
