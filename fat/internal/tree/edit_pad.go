package tree

import (
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/writable"
)

var _ writable.Padder = (*editor)(nil)

// Pad makes the valid length cover the whole file, since Linux 6.1 takes it for the size.
func (e *editor) Pad(file volume.Ref, size int64) error { return e.Write(file, nil, size) }
