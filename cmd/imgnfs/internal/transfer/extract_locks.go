package transfer

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/imgnfs/imgnfs/disk"
)

// checkUnused refuses to replace the disk of a virtual machine, a server or a loop device, which would
// go on writing to a file with no name, or over the new contents.
func checkUnused(path string) error {
	file, err := disk.OpenWritable(path)
	if err == nil {
		return file.Close()
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok && (errors.Is(err, disk.ErrBusy) || errors.Is(err, disk.ErrMounted)) {
		return fmt.Errorf("%s cannot be replaced: %w; stop using it first, or choose another name", path, failed.Err)
	}
	return nil
}
