package adapter

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"time"

	"github.com/imgnfs/imgnfs/disk"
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
}

func (s Source) close() error {
	if s.Closer == nil {
		return nil
	}
	return s.Closer.Close()
}

// Open opens an image file or a device, and tells its file systems by their contents. It succeeds
// if it finds a partition table or a file system, even one that cannot be served.
func Open(path string, options Options) (*Image, error) {
	open := disk.Open
	if options.Writable {
		open = disk.OpenWritable
	}
	file, err := open(path)
	if err != nil {
		return nil, err
	}
	return OpenSource(Source{
		Device: file, Closer: file, Path: path, SectorSize: file.SectorSize(), IsDevice: file.IsDevice(), Modified: file.ModTime(),
	}, options)
}

// OpenSource is [Open] for a raw disk that is already open. The image owns the source, which is also
// closed on failure.
func OpenSource(source Source, options Options) (*Image, error) {
	if err := options.CodePage.Check(); err != nil {
		return nil, errors.Join(err, source.close())
	}
	if options.Cache == nil {
		options.Cache = disk.NewCache(disk.DefaultCacheSize)
	}
	options.Logger = cmp.Or(options.Logger, slog.Default())
	image := &Image{Size: source.Device.Size(), IsDevice: source.IsDevice, source: source, options: options}
	err := image.survey()
	if err == nil {
		err = image.openJournals(source.Path)
	}
	if err != nil {
		_ = image.Close()
		return nil, &fs.PathError{Op: "open", Path: source.Path, Err: err}
	}
	return image, nil
}
