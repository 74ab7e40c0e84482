package adapter

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"time"

	"github.com/imgnfs/imgnfs/adapter/internal/card"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/disk/fog"
	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// source is an open disk, out of any container and under any overlay.
type source struct {
	// device is a [disk.Medium] for a writable image.
	device disk.Device
	io.Closer
	// card is the device, if that is followed as cards come and go.
	card *card.Card
	// path names the source in messages. Unless it is a device, its logs are kept beside that file.
	path string
	// sectorSize is the logical one, or zero to have it told from the contents.
	sectorSize int
	// isDevice means that the medium may be exchanged for another.
	isDevice bool
	// modified becomes the time of a file's folder of partitions.
	modified time.Time
	// watched are its files, the one that takes the writes first. A card watches itself.
	watched []watched
	// live is as [disk.File.Live].
	live func() bool
	// fetched is nil if all of it is on this host.
	fetched fetched
	// slowSeeks means that a read in a new place may unpack a block, or wait for a server.
	slowSeeks bool
	// fog is the base, if that is a fog disk.
	fog *fog.Disk

	// These are as in [Image].
	containers []container.Format
	overlay    *OverlayInfo
	files      []string
	// overDevice marks an overlay whose base is a device.
	overDevice bool
	// logPrefix keeps a deleted overlay's log away from its successor.
	logPrefix string
}

// ErrBadOffset refuses [Options.Offset].
var ErrBadOffset = errors.New("the offset must be a multiple of 512 bytes, and lie within the disk")

// offsetUnit keeps a volume's sectors on the medium's, which a power cut does not tear.
const offsetUnit = 512

// ContainerError reports a device, or a place in an image, that holds a container instead of a disk.
type ContainerError struct {
	Format container.Format
}

func (e *ContainerError) Error() string {
	return "it holds a file in " + string(e.Format) + " format where a disk should be"
}

// Open opens an image file, a container, a fog disk, a device or a URL, and tells its file systems by their contents.
// It succeeds if it finds a partition table or a file system, even one that cannot be served.
func Open(path string, options Options) (*Image, error) {
	return OpenContext(context.Background(), path, options)
}

// OpenContext is [Open] with a context that can stop an unpack, or the check of an overlay's base.
func OpenContext(ctx context.Context, path string, options Options) (*Image, error) {
	options = options.withDefaults()
	if options.followsCards(path) && options.Snapshot == 0 {
		return openCard(&card.Slot{Path: path}, options)
	}
	source, err := openLayers(ctx, path, options)
	if err != nil {
		return nil, err
	}
	image, err := openImage(source, options)
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		failed.Path = imageurl.Redact(path)
	}
	return image, err
}

// openImage takes over a source, and closes it on failure.
func openImage(source source, options Options) (*Image, error) {
	image := newImage(source, options.withDefaults())
	err := options.CodePage.Check()
	if err == nil {
		err = image.survey()
	}
	// No log can be for a disk that has since been booted.
	if err == nil && !image.Live {
		err = image.openJournals()
	}
	if err = cmp.Or(source.finishOpening(), err); err != nil {
		if !image.Live {
			err = cmp.Or(image.Check(), err)
		}
		_ = image.Close()
		return nil, &fs.PathError{Op: "open", Path: source.path, Err: err}
	}
	return image, nil
}

// Check finds the faults that [Exports.Attach] would, short of reading the image. It can run beside a
// server that has the image open, and accepts a card reader that is empty or missing.
func Check(name, path string, options Options) error {
	if err := checkFog(path, options); err != nil {
		return err
	}
	if imageurl.Is(path) {
		if options.Writable && options.Overlay == "" {
			return remote.ErrReadOnly
		}
		if err := remote.CheckURL(path); err != nil {
			return err
		}
	} else if !options.followsCards(path) {
		if file, err := disk.Open(path); err == nil {
			_ = file.Close()
		} else if !errors.Is(err, disk.ErrBusy) {
			return err
		}
	}
	return cmp.Or(checkName(name), options.CodePage.Check(), options.As.Check())
}

func (o Options) withDefaults() Options {
	if o.Cache == nil {
		o.Cache = disk.NewCache(disk.DefaultCacheSize)
	}
	o.Container.Blocks = cmp.Or(o.Container.Blocks, o.Cache)
	o.Logger = cmp.Or(o.Logger, slog.Default())
	o.Container.Remote = o.remote()
	return o
}

func newImage(source source, options Options) *Image {
	return &Image{
		Size: source.device.Size(), IsDevice: source.isDevice || source.overDevice, Offset: options.Offset,
		Containers: source.containers, Fog: source.fogInfo(), Overlay: source.overlay, Files: source.files, source: source, options: options,
		Live: source.live(), changed: make(chan struct{}),
	}
}
