//go:build !linux

package sockowner

import (
	"errors"
	"net/netip"
)

// Find is implemented only for Linux.
func Find(string, netip.AddrPort, netip.AddrPort) (uid int, err error) {
	return 0, errors.ErrUnsupported
}
