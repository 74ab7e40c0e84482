// Package damage tells a fault of the image, which an engine may work around, from a read that may work next time.
package damage

import (
	"errors"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// Is reports whether a structure was read, and is wrong.
func Is(err error) bool {
	_, is := errors.AsType[*volume.CorruptError](err)
	return is
}

// IsOrMissing also takes a structure that lies beyond its partition or image.
func IsOrMissing(err error) bool {
	return Is(err) || errors.Is(err, disk.ErrCutOff) || errors.Is(err, disk.ErrOutside)
}
