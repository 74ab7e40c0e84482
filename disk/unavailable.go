package disk

import "errors"

// ErrUnavailable means that a disk which lives elsewhere cannot be read just now. It is no damage: the same
// read will succeed later, so whoever meets it passes it on, and keeps no record of it.
var ErrUnavailable = errors.New("unavailable")

// RemoteVersion is how a server tells one content of a remote disk from another, which spares reading all of it.
type RemoteVersion struct {
	// Tag differs between any two contents. It is empty for a disk that is not remote.
	Tag string
	// Each mirror makes its own tags. Copies of different Origins count as the same if they have the same
	// Time. Both may be empty.
	Origin, Time string
}
