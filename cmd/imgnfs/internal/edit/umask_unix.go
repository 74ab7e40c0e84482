//go:build unix

package edit

import (
	"sync"
	"syscall"

	"github.com/imgnfs/imgnfs/volume"
)

// processUmask has to set the mask to read it, so it does that once, and to the strictest.
var processUmask = sync.OnceValue(func() volume.Mode {
	mask := syscall.Umask(0o077)
	syscall.Umask(mask)
	return volume.Mode(mask)
})
