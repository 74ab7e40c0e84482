package adapter

import (
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// AddReadOnlyFormat adds a row for the length of a test, which must not be a parallel one.
func AddReadOnlyFormat(t *testing.T, f Format, signature string, open func(*disk.Region, struct{}) (volume.Volume, error)) {
	before := formats
	t.Cleanup(func() { formats = before })
	formats = append(slices.Clone(formats), &format{Format: f, signatures: []string{signature}, engine: readOnly(open, defaults)})
}
