package adapter

import (
	"cmp"

	"github.com/imgnfs/imgnfs/disk/remote"
)

// fetched is the base of a source, any of whose bytes may come over a network.
type fetched interface {
	// FinishOpening and Outage are as for container.Disk.
	FinishOpening() error
	Outage() error
}

func (o Options) remote() remote.Options {
	options := o.Container.Remote
	options.Logger = cmp.Or(options.Logger, o.Logger)
	return options
}

// finishOpening returns the first read of a remote disk that failed. The survey may have taken it for a
// damaged or missing file system.
func (s source) finishOpening() error {
	if s.fetched == nil {
		return nil
	}
	return s.fetched.FinishOpening()
}

// Outage returns why a remote image cannot be reached, or nil. Meanwhile what is not cached fails with
// disk.ErrUnavailable, once the Patience of [container.Options.Remote] has run out.
func (m *Image) Outage() error {
	if m == nil || m.source.fetched == nil {
		return nil
	}
	return m.source.fetched.Outage()
}
