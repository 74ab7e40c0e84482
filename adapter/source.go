package adapter

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
)

// Source is an open disk, from which [OpenSource] makes an [Image].
type Source struct {
	// Device must be a [disk.Medium] for a writable image.
	Device disk.Device
	// Closer is closed with the image. It may be nil.
	Closer io.Closer
	// Path names the source in messages. Unless it is a device, its logs are kept beside that file.
	Path string
	// SectorSize is the logical one, or zero to have it told from the contents.
	SectorSize int
	// IsDevice means that the medium may be exchanged for another.
	IsDevice bool
	// Modified becomes the time of a file's folder of partitions.
	Modified time.Time

	layers Layers
	// overDevice marks an overlay whose base is a device.
	overDevice bool
	// logPrefix keeps a deleted overlay's log away from its successor.
	logPrefix string
}

func (s Source) close() error {
	if s.Closer == nil {
		return nil
	}
	return s.Closer.Close()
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

// Open opens an image file, a container or a device, and tells its file systems by their contents. It
// succeeds if it finds a partition table or a file system, even one that cannot be served.
func Open(path string, options Options) (*Image, error) {
	return OpenContext(context.Background(), path, options)
}

// OpenContext is [Open] with a context that can stop an unpack, or the check of an overlay's base.
func OpenContext(ctx context.Context, path string, options Options) (*Image, error) {
	options = options.withDefaults()
	if options.followsCards(path) {
		image, _, err := openCard(&disk.Slot{Path: path}, options)
		return image, err
	}
	source, err := openLayers(ctx, path, options)
	if err != nil {
		return nil, err
	}
	image, err := OpenSource(source, options)
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		failed.Path = path
	}
	return image, err
}

// OpenSource is [Open] for a raw disk that is already open, so it ignores [Options.Overlay] and
// [Options.Container]. The image owns the source, which is also closed on failure.
func OpenSource(source Source, options Options) (*Image, error) {
	image := newImage(source, options.withDefaults())
	err := options.CodePage.Check()
	if err == nil {
		err = image.survey()
	}
	if err == nil {
		err = image.openJournals(source.Path)
	}
	if err != nil {
		_ = image.Close()
		return nil, &fs.PathError{Op: "open", Path: source.Path, Err: err}
	}
	return image, nil
}

func (o Options) withDefaults() Options {
	if o.Cache == nil {
		o.Cache = disk.NewCache(disk.DefaultCacheSize)
	}
	o.Container.Blocks = cmp.Or(o.Container.Blocks, o.Cache)
	o.Logger = cmp.Or(o.Logger, slog.Default())
	return o
}

func newImage(source Source, options Options) *Image {
	image := &Image{
		Size: source.Device.Size(), IsDevice: source.IsDevice || source.overDevice,
		Layers: source.layers, source: source, options: options,
	}
	image.Offset = options.Offset
	return image
}
