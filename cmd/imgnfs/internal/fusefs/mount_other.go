//go:build !linux

package fusefs

import "github.com/imgnfs/imgnfs/adapter"

// Mount fails with [ErrUnsupported].
func Mount(*adapter.Exports, string, string, Options) (*Server, error) { return nil, ErrUnsupported }

// Available fails with [ErrUnsupported].
func Available() error { return ErrUnsupported }

// Unmount fails with [ErrUnsupported].
func Unmount(string) error { return ErrUnsupported }

// Detach fails with [ErrUnsupported].
func Detach(string) error { return ErrUnsupported }
