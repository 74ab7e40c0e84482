// Package sockowner finds out which local user is at the other end of a loopback socket.
package sockowner

import "errors"

// ErrGone means that no single user has such a socket open.
var ErrGone = errors.New("the caller's socket is no longer open")
