//go:build !linux || 386 || arm || mips || mipsle

package fusefs

import "github.com/imgnfs/imgnfs/adapter"

// Supported is false on other systems, and on 32-bit Linux, for which go-fuse 2.12 does not compile.
const Supported = false

// Mount fails with [ErrUnsupported].
func Mount(*adapter.Exports, string, string, Options) (*Server, error) { return nil, ErrUnsupported }

// Available fails with [ErrUnsupported].
func Available() error { return ErrUnsupported }

// Unmount fails with [ErrUnsupported].
func Unmount(string) error { return ErrUnsupported }

// Detach fails with [ErrUnsupported].
func Detach(string) error { return ErrUnsupported }
