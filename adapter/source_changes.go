package adapter

import (
	"errors"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/statefile"
)

// watched is a file, or a set of them, that another program may change.
type watched interface{ Check() error }

// Check fails with [disk.ErrModified] or [disk.ErrReplaced] once another program has done that to one of
// the image's files. From then on its nodes are stale. A [Drive] calls it, and so does every change.
func (m *Image) Check() error {
	for _, files := range m.source.watched {
		if err := files.Check(); err != nil {
			m.markChanged()
			return err
		}
	}
	return nil
}

func (m *Image) markChanged() { m.changeOnce.Do(func() { close(m.changed) }) }

// checkWrites is for a writable image whose volumes are closed. A log could still fit what another
// program has put in the file, such as a copy from a moment ago, so it is set aside.
func (m *Image) checkWrites() error {
	err := m.Check()
	if err == nil || !errors.Is(m.source.watched[0].Check(), disk.ErrModified) {
		return err
	}
	// The log may be the only durable copy of what was acknowledged.
	err = errors.Join(err, m.source.device.(disk.Medium).Flush())
	names, _ := m.state.List()
	for _, name := range names {
		if statefile.IsLog(name) && strings.HasPrefix(name, m.source.logPrefix) {
			err = errors.Join(err, m.state.Rename(name, statefile.SetAside(name)), m.state.Flush())
		}
	}
	return err
}
