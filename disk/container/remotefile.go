package container

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/remotefile"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// remoteFile is an object on a web server or in a bucket.
type remoteFile struct {
	*remotefile.File
	// opening is the context of [Open], which is the only time that siblings are opened.
	opening context.Context
}

func openURL(ctx context.Context, url string, options Options) (*Disk, error) {
	file, err := remotefile.Open(ctx, url, options.Remote, remotefile.Download{MaxSize: cmp.Or(options.MaxSize, DefaultMaxSize), Progress: options.DownloadProgress})
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: imageurl.Redact(url), Err: err}
	}
	d, err := openInput(ctx, remoteFile{file, ctx}, Detect(file), options)
	if err != nil {
		// A read that failed may have been taken for damage.
		return nil, &fs.PathError{Op: "open", Path: imageurl.Redact(url), Err: cmp.Or(file.FinishOpening(), err)}
	}
	d.Modified = file.ModTime()
	return d, nil
}

func (f remoteFile) name() string { return f.Name() }

func (f remoteFile) stamp() string { return f.Stamp() + ";" }

func (f remoteFile) changed() bool { return f.Check() != nil }

func (remoteFile) Live() bool { return false }

// openSibling takes only a bare name, so that an image leads to no other server, folder or local file.
func (f remoteFile) openSibling(name string) (input, error) {
	if name = strings.TrimPrefix(name, "./"); name == "" || name == "." || name == ".." || strings.ContainsAny(name, `/\`) {
		return nil, ErrOutsideFolder
	}
	sibling, err := f.Beside(f.opening, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fs.ErrNotExist
	} else if err != nil {
		return nil, err
	}
	return remoteFile{sibling, f.opening}, nil
}

func (d *Disk) remoteFiles(yield func(remoteFile) bool) {
	for _, in := range d.inputs {
		if file, ok := in.(remoteFile); ok && !yield(file) {
			return
		}
	}
}

// FinishOpening returns the first read of a remote file that has failed, which a probe may have taken for damage.
// Call it once the disk has been probed: it puts the Patience of [Options.Remote] in force.
func (d *Disk) FinishOpening() (err error) {
	for file := range d.remoteFiles {
		err = cmp.Or(err, file.FinishOpening())
	}
	return err
}

// Outage returns why reads of a remote file are waiting or failing, or nil while the servers answer.
func (d *Disk) Outage() (err error) {
	for file := range d.remoteFiles {
		err = cmp.Or(err, file.Outage())
	}
	return err
}

// RemoteVersion is what the servers say of all the files. It is zero for a local disk, and if one of them says nothing.
func (d *Disk) RemoteVersion() (all disk.RemoteVersion) {
	timed := true
	for file := range d.remoteFiles {
		v := file.Version()
		if v.Tag == "" {
			return disk.RemoteVersion{}
		}
		all, timed = disk.RemoteVersion{Tag: all.Tag + v.Tag + ";", Origin: cmp.Or(all.Origin, v.Origin), Time: all.Time + v.Time + ";"}, timed && v.Time != ""
	}
	if !timed {
		all.Time = ""
	}
	return all
}
