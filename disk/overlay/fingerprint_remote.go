package overlay

import (
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
)

// ErrOtherVersion is [ErrBaseChanged] on a server's word alone. A local copy of the base is judged by its samples.
var ErrOtherVersion = fmt.Errorf("%w (its server has another version of it)", ErrBaseChanged)

// serverVersion has the hashes of a [disk.RemoteVersion]. It is zero for a local base, and Time is if there is none.
type serverVersion struct{ Tag, Origin, Time digest }

// serverVersionOf stands in for reading a base that lives elsewhere.
func serverVersionOf(base disk.Device) (hashed serverVersion) {
	remote, ok := base.(interface{ RemoteVersion() disk.RemoteVersion })
	if !ok {
		return hashed
	}
	v := remote.RemoteVersion()
	if v.Tag != "" {
		hashed.Tag, hashed.Origin = hashAt(0, []byte(v.Tag)), hashAt(0, []byte(v.Origin))
	}
	if v.Time != "" {
		hashed.Time = hashAt(0, []byte(v.Time))
	}
	return hashed
}

func (v serverVersion) isSet() bool { return v != serverVersion{} }

func (v serverVersion) confirm(base disk.Device) error {
	now := serverVersionOf(base)
	if !v.isSet() || !now.isSet() || v.Tag == now.Tag || v.Origin != now.Origin && v.Time != 0 && v.Time == now.Time {
		return nil
	}
	return ErrOtherVersion
}
