package container

import (
	"cmp"
	"io/fs"
	"path/filepath"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/vhd"
	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// OpenWritable is [disk.OpenWritable] for a path that may turn out to be a container. That is refused
// with a [*ReadOnlyError] or an [*UnsupportedError].
func OpenWritable(path string) (*disk.File, error) {
	file, _, err := openWritable(path, Raw)
	return file, err
}

// OpenWritableDisk is [OpenWritable], but also takes a [FixedVHD]. The file then ends before the footer.
func OpenWritableDisk(path string) (*disk.File, Format, error) { return openWritable(path, FixedVHD) }

func openWritable(path string, besidesRaw Format) (*disk.File, Format, error) {
	if imageurl.Is(path) {
		return nil, Raw, &fs.PathError{Op: "open", Path: imageurl.Redact(path), Err: remote.ErrReadOnly}
	}
	if err := refuseSplit(path); err != nil {
		return nil, Raw, err
	}
	file, writeErr := disk.OpenWritable(path)
	if writeErr != nil {
		// Of a container that is also write-protected or shared, the format is the better reason.
		var err error
		if file, err = disk.Open(path); err != nil {
			return nil, Raw, writeErr
		}
	}
	format, err := formatOf(file), error(nil)
	switch format {
	case Raw:
		resolved, _ := filepath.EvalSymlinks(path)
		resolved, _ = filepath.Abs(resolved)
		err = refuseFlatExtent(folderOf(&hostFile{path: resolved}))
	case besidesRaw:
		file.ExcludeTrailer(vhd.FooterSize)
	default:
		err = cmp.Or[error](format.refusal(), &ReadOnlyError{format})
	}
	if err != nil {
		writeErr = &fs.PathError{Op: "open", Path: path, Err: err}
	}
	if writeErr != nil {
		_ = file.Close()
		return nil, Raw, writeErr
	}
	return file, format, nil
}
