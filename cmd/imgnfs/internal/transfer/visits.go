package transfer

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxPath bounds the depth of a tree that is walked.
	maxPath = 4096
	// maxPlaces bounds the visits to a shared directory, which each level of links can multiply.
	maxPlaces = 1000
)

// Visits bounds a walk through an image's tree, and ends the cycles of a damaged volume.
type Visits map[adapter.Handle]visits

type visits struct {
	count int
	// open is true while the directory's contents are being listed.
	open bool
}

// Enter admits a directory. The walk calls leave when it is done with all below it.
func (v Visits) Enter(dir adapter.Node, path string) (leave func(), err error) {
	handle := dir.Handle()
	before := v[handle]
	switch {
	case before.open, before.count > 0 && !dir.Export().Info().Features.Has(volume.SharedDirectories):
		return nil, errors.New("this directory is also elsewhere in the tree, so the volume is damaged")
	case before.count == maxPlaces:
		return nil, fmt.Errorf("this directory is in more than %d places; take a smaller part of the tree at a time", maxPlaces)
	case len(path) > maxPath:
		return nil, fmt.Errorf("the path is longer than %d bytes", maxPath)
	}
	v[handle] = visits{count: before.count + 1, open: true}
	return func() { v[handle] = visits{count: before.count + 1} }, nil
}
