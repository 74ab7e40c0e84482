package adapter

import (
	"context"
	"io"

	"github.com/imgnfs/imgnfs/disk"
)

// OpenDevice is [Open] for any device, which lets a test fail its reads.
func OpenDevice(device disk.Device, options Options) (_ *Image, err error) {
	options = options.withDefaults()
	top := source{device: device, Closer: io.NopCloser(nil), path: "device", live: func() bool { return false }}
	if options.Overlay != "" {
		if top, err = withOverlay(context.Background(), top, "", options); err != nil {
			return nil, err
		}
	}
	return openImage(top, options)
}
